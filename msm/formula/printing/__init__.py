"""Print formulas as text or LaTeX."""
