"""Readers of tables and curves."""
