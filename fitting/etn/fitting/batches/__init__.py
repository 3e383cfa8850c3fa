"""Training in batches: the optimiser for many elements, or for more data than memory holds."""
