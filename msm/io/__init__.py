"""Reads text, CSV and workbooks as people save them, and writes files atomically."""
