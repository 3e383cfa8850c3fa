"""The course of a fit: a request becomes a recipe of stages, which map a state to a state."""
