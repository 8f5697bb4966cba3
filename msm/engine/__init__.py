"""The system of equations that a model generates, and its solvers."""
