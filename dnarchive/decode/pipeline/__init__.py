"""Drives the stages: hands each its values through the runner, and passes what it gives to the state.

resume         opens a run, and replays its journal
first_pass     every read, once, as it comes
schedule       when an archive gets a turn at the pending reads, and how much it may spend
second_pass    a turn: pending reads are located, decoded alone, and gathered into lots
lot_steps      the steps of rising cost that a lot goes through
lot_passes     what each of those steps runs
"""
