"""The prompt texts, and rendering them."""
