"""Measures of risk: the total loss on many identical policies, and sensitivities."""
