"""Streams a policy file, a block of rows at a time."""
