"""Resolve the names in a model's formulas: policy fields, definitions, tables and funds."""
