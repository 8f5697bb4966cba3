"""Profit tests and the analysis of surplus: a priced contract on an experience basis."""
