"""Read and write YAML and JSON, keeping the line of each value."""
