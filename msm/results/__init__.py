"""Shows any result as a frame, a text, a workbook or a chart."""
