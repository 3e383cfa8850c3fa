"""The structures that users give to commands. See docs/structures.md."""

from etn.data.formats.geometries._atoms import SPECIES as SPECIES
from etn.structures._read import Structures as Structures
from etn.structures._read import describe, read_structures

__all__ = ["describe", "read_structures"]
