"""Stored runs: asking, resuming and listing them, in SQLite or PostgreSQL."""
