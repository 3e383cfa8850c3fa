"""The point from which a fit starts, and the ways in which it goes downhill."""
