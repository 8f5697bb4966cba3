"""Derive and print a model's Kolmogorov forward equations and Thiele equations."""
