"""Collocation, step-size control and root finding. Nothing here knows of insurance."""
