"""Compiles the terms of each cash flow, and finds its dates and amounts."""
