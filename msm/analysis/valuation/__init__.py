"""Premiums, expected present values and policy values."""
