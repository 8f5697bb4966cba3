"""Solves the Kolmogorov forward and Thiele equations where nothing depends on duration."""
