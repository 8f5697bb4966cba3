"""Read tables of rates and yield curves from files."""
