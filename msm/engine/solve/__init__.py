"""Picks the solver that each cash flow needs, and adds up the answers."""
