"""Solves semi-Markov models, in which rates or payments depend on `duration`."""
