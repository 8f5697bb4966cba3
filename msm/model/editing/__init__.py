"""Change a model from Python, an entry at a time."""
