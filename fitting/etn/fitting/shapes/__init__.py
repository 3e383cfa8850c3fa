"""Choosing the shape and the cutoff of a model."""
