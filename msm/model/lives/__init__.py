"""Multiple-life models, built as the product of single-life graphs."""
