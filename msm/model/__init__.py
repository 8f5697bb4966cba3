"""The model: a graph of states with cash flows, built from layers, and the checks on it."""
