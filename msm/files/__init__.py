"""Load and save model files."""
