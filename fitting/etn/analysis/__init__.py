"""What a model is worth: its errors, its safety, and the structures that it should learn next."""

from etn.analysis.holes import hole_scan

__all__ = ["hole_scan"]
