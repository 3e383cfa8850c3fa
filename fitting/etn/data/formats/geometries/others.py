"""XCrySDen's XSF and DFTB+'s GEN, through ASE."""

from __future__ import annotations

import io
import re

from ase.io.gen import read_gen
from ase.io.xsf import read_xsf

from etn.data._source import Frame, Source
from etn.data.formats.geometries import _atoms


def read(source: Source) -> list[Frame]:
    """The vectors that an XSF file may have on its atoms are left out."""
    text = source.text()
    is_xsf = re.search(r"^\s*(?:PRIMCOORD|ATOMS)\b", text, re.MULTILINE)
    with source.library(f"not {'an XSF' if is_xsf else 'a GEN'} file, or damaged"):
        file = io.StringIO(text)
        found = read_xsf(file, slice(None)) if is_xsf else [read_gen(file)]
    if not all(len(atoms) and atoms.numbers.all() for atoms in found):
        raise source.error("it has no atoms, or some of no element")
    return [_atoms.frame(atoms, index) for index, atoms in enumerate(found)]
