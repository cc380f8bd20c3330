"""Solvers. Each is a generator that asks for sums, and does not know that there is a network."""
