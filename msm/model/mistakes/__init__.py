"""Warnings of slips that leave a model valid, a module to each kind. `likely.py` runs them."""
