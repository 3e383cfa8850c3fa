"""ASE's databases, in SQLite or JSON. A row's key-value pairs and data become its keys."""

from __future__ import annotations

import tempfile
from pathlib import Path

from ase.db import connect

from etn.data._source import Frame, Source
from etn.data._text import read_bytes
from etn.data.formats._from_ase import frame_of


def read(source: Source) -> list[Frame]:
    """The rows in the order of their ids."""
    is_sqlite = read_bytes(source.path, 6) == b"SQLite"
    content = read_bytes(source.path) if is_sqlite else source.text().encode()
    structures = []
    # ASE gets a plain copy: it may write to a database, and it gives meanings to file names.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.db" if is_sqlite else "copy.json")
        copy.write_bytes(content)
        try:
            # Without `serial`, ASE broadcasts each row, and waits for ranks that are not reading.
            for row in connect(copy, use_lock_file=False, serial=True).select():
                atoms = row.toatoms()
                atoms.info = {**row.data, **row.key_value_pairs}
                structures.append(atoms)
        except Exception as error:  # on a damaged file, ASE raises exceptions of any kind
            cause = f"not an ASE database, or damaged ({error})"
            raise source.error(cause, len(structures)) from None
    return [frame_of(source, atoms, index) for index, atoms in enumerate(structures)]
