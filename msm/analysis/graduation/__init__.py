"""Graduation: crude rates, their smoothing, and the tests of the result."""
