"""Packed structures: the NumPy archives that training in batches streams."""

from __future__ import annotations

from etn.data._packed import Packed
from etn.data._source import Frame, Source
from etn.data.formats._from_ase import frame_of


def read(source: Source) -> list[Frame]:
    """The frames of the file."""
    structures = Packed.load(source.path).structures()
    return [frame_of(source, atoms, index) for index, atoms in enumerate(structures)]
