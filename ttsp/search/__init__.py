"""Choosing crops for a model that cannot aim a zoom."""
