"""Policy files and their results, streamed a block of rows at a time."""
