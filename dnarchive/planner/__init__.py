"""Predicts what a pool survives, and chooses its parameters."""
