"""Values a portfolio: reads policies in blocks, values them in parallel and sums the results."""
