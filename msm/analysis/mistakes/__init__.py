"""Warns of what is likely a mistake, where only a policy or a file shows it."""
