"""Parse, evaluate and print formulas, and find where they jump."""
