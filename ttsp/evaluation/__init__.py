"""Benchmarks, baselines and metrics."""
