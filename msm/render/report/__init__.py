"""The report that a colleague reviews and signs, as a page or a workbook."""
