"""Searching for the shape of a model."""
