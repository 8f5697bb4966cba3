"""Read `plain` tables, whose values may be keyed by any columns."""
