"""Prints the forward and Thiele equations."""
