"""Estimates intensities from experience, and compares experience with a model."""
