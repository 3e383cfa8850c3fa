"""The algebra of equivariant tensors; docs/algebra.md is its manual."""

from etn.algebra.angular import harmonics, real_3j
from etn.algebra.irreps import Irrep, Space, couples, format_space, parse_space
from etn.algebra.network import Network
from etn.algebra.order2 import Tensor2
from etn.algebra.order3 import Tensor3
from etn.algebra.train import Train
from etn.algebra.vector import Vector

__all__ = [
    "Irrep",
    "Network",
    "Space",
    "Tensor2",
    "Tensor3",
    "Train",
    "Vector",
    "couples",
    "format_space",
    "harmonics",
    "parse_space",
    "real_3j",
]
