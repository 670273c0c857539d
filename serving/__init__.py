"""Talking to vLLM, and starting it."""
