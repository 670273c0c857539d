"""Logging, scoring and summarising answers."""
