"""Draw a model's transition diagram."""
