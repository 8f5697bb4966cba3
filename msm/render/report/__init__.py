"""The model report that a colleague reviews and signs, as an HTML page or a workbook."""
