"""Several lives, as a product of graphs."""
