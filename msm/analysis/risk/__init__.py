"""The risk around the price: moments, pooling, sensitivities and simulation."""
