"""Models: their networks, their files and their evaluation."""

from etn.model.calculator import Calculator
from etn.model.model import Model, load
from etn.model.shape import Shape

__all__ = ["Calculator", "Model", "Shape", "load"]
