"""The algebra of equivariant tensors; docs/algebra.md is its manual."""

from etn.algebra.angular import harmonics, real_3j
from etn.algebra.irreps import Irrep, Space, couples, format_space, parse_space

__all__ = ["Irrep", "Space", "couples", "format_space", "harmonics", "parse_space", "real_3j"]
