"""The last stage of a fit: what a network gets to become a potential."""
