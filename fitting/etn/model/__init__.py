"""Models: their networks, their files and their evaluation."""

from etn import _compat
from etn.model.calculator import Calculator
from etn.model.inputs import Input
from etn.model.model import Model, load
from etn.model.network import Network
from etn.model.shape import Shape
from etn.model.swaps import Swaps

__all__ = ["Calculator", "Input", "Model", "Network", "Shape", "Swaps", "load"]

_compat.install()
_compat.rename_members(Model)
