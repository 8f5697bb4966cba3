"""Checks for slips that leave a model valid, a module to each kind."""
