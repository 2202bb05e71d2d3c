"""Drives the stages: says what runs when, and passes what a stage gives to the state.

resume          opens a run, and replays its journal
first_pass      every read, once, as it comes
schedule        when an archive gets a turn at the pending reads, and how much it may spend
second_pass     a turn: pending reads are located, decoded alone, and gathered into lots
lot             the windows that are grouped at once, and how far their decoding has come
choose_steps    the steps of rising cost that a lot goes through
run_step        what each of those steps runs
survey_floods   after the last turn: which reads were of floods
"""
