"""The commands that make a smaller model from a larger one."""
