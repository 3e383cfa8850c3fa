"""Finding the holes that a fitted model has outside its data, and fencing them off."""
