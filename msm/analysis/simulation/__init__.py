"""Estimates the distribution of the loss from simulated lives."""
