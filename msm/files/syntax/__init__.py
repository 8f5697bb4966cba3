"""Reads and writes YAML and JSON, keeping the line of each value."""
