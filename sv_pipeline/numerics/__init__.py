"""Compiled building blocks: vector maths, derivatives, distributions and the optimiser."""
