"""Prints formulas as text or LaTeX."""
