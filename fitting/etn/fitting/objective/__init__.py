"""What a fit minimises, and the coordinates in which it does."""
