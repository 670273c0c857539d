"""Measurements. Each speed figure is a ratio of two things timed in the same run."""
