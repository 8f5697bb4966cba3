"""Monte Carlo estimates of the distribution of the loss."""
