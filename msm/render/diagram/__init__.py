"""Draws the transition diagram."""
