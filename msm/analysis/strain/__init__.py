"""Expected and actual strain: the profit from the transitions of one period."""
