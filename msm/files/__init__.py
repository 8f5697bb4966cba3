"""Loads and saves model files."""
