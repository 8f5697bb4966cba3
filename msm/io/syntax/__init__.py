"""Read and write YAML and JSON, keeping the line of each value."""

MAX_BYTES = 1_000_000
EXTENSIONS = (".yaml", ".yml", ".json")
