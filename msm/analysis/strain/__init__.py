"""Compares a period's actual transitions with those expected."""
