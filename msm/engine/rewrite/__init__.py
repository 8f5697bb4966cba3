"""Rewrites of a system as another with the same values, which a solver can take."""
