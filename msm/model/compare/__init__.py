"""Compares two models, entry by entry."""
