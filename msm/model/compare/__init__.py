"""Compare two models, entry by entry."""
