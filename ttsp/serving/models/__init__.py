"""Which model answers: one small interface, and what stands behind it."""
