"""A quick, robust fit that finds bad labels and the energy scale before the real fit."""
