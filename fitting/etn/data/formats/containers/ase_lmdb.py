"""ASE's .aselmdb databases. A row's key-value pairs and data become its keys.

Each row is compressed JSON under its number. ASE decodes the rows; its own backend for this format
is not used, since it comes with the clients of two database servers.
"""

from __future__ import annotations

import contextlib
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ase.db.row import AtomsRow
from ase.io.jsonio import decode

from etn.data._source import Frame, Source
from etn.data._text import is_compressed, read_bytes
from etn.data.formats._from_ase import frame_of

_DAMAGED = "not an ASE database in LMDB form, or damaged"
_PICKLE_MARK = b"\x80"
_MAX_ROW_BYTES = 1 << 30
_ARRAYS = ("numbers", "positions", "cell", "pbc", "forces", "stress", "magmoms")


def read(source: Source) -> list[Frame]:
    """The rows in the order of their numbers."""
    with source.library(_DAMAGED), _open(source) as database, database.begin() as transaction:
        rows = sorted((int(key), value) for key, value in transaction.cursor() if key.isdigit())
    if any(value.startswith(_PICKLE_MARK) for _, value in rows):
        source.pass_over(
            "its rows are Python pickles, which can run code when they are loaded; "
            "only ASE's form of LMDB is read"
        )
        return []
    return [_frame(source, value, index) for index, (_, value) in enumerate(rows)]


@contextlib.contextmanager
def _open(source: Source) -> Iterator[Any]:
    lmdb = source.require("lmdb", "LMDB files")
    with tempfile.TemporaryDirectory() as folder:
        path = source.path
        if is_compressed(path):
            path = Path(folder, "copy")
            path.write_bytes(read_bytes(source.path))
        with lmdb.open(str(path), subdir=False, readonly=True, lock=False) as database:
            # The file is mapped into memory, where a page that is missing would end the process.
            pages = database.info()["last_pgno"] + 1
            if pages * database.stat()["psize"] > path.stat().st_size:
                raise source.error("the LMDB file is cut short")
            yield database


def _frame(source: Source, packed: bytes, index: int) -> Frame:
    with source.library(_DAMAGED, index):
        unpacker = zlib.decompressobj()
        text = unpacker.decompress(packed, _MAX_ROW_BYTES)
        if not unpacker.eof:
            raise source.error(f"the row is cut short, or beyond {_MAX_ROW_BYTES:,} bytes", index)
        fields = decode(text.decode())
        fields |= {key: np.asarray(fields[key]) for key in _ARRAYS if key in fields}
        fields.pop("constraints", None)
        source.atom_count(str(len(fields["numbers"])), index, None)
        row = AtomsRow(fields)
        atoms = row.toatoms()
        atoms.info = {**row.data, **row.key_value_pairs}
    return frame_of(source, atoms, index)
