"""The stage of a fit that chooses its reach and shape, from short trials on part of the data."""
