"""The first stage of a fit: from structures to weighted, split and dealt-out data."""
