"""The crop tool: its schema, box geometry, and reading the model's calls."""
