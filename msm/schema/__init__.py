"""Define the keys of a model file, as pydantic types."""
