"""The analyses of a model: probabilities, valuations, profit tests, risk and comparisons."""
