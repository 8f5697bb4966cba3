"""Measures the risk around the price: pooling and sensitivities."""
