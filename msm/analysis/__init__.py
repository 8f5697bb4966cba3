"""The actuary's questions, each a function of a model."""
