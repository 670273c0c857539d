"""A simulated endpoint for tests, the demo and studies. It is no model."""
