"""Equations and diagrams."""
