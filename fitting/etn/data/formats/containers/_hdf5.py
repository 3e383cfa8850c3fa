"""Reading arrays from an HDF5 file, and from nowhere else."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from etn.data._source import Source
from etn.data._text import is_compressed, read_bytes

_MAX_COMPRESSION = 1100  # a little more than deflate can reach
_SMALL = 1 << 20  # bytes that an array may claim without storing any
_BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}  # any other makes HDF5 load a plugin


class Hdf5:
    """An open file. Links, and arrays whose content is kept in other files, are not followed."""

    def __init__(self, source: Source, file: Any, h5py: Any) -> None:
        self._source, self._file, self._h5py = source, file, h5py

    def names(self, group: str = "") -> list[str]:
        """The members of a group; none if it is absent, or an array."""
        found = self._find(group)
        return list(found) if isinstance(found, self._h5py.Group) else []

    def groups_with(self, member: str) -> list[str]:
        """The groups at any depth that have this member. The root is the empty name."""
        paths: list[str] = []
        self._file.visit(paths.append)
        return [path.rpartition("/")[0] for path in paths if path.rpartition("/")[2] == member]

    def get(self, name: str) -> np.ndarray | None:
        """An array of any type, or None if it is absent. Raises EtnError."""
        array = self._find(name)
        if not isinstance(array, self._h5py.Dataset) or array.shape is None:
            return None
        layout = array.id.get_create_plist()
        filters = {layout.get_filter(i)[0] for i in range(layout.get_nfilters())}
        if array.is_virtual or array.external:
            raise self._source.error(f"{name} is stored in another file, which is not read")
        if filters - _BUILT_IN_FILTERS:
            raise self._source.error(f"{name} needs a plugin; save it again with gzip compression")
        size = math.prod(array.shape) * array.dtype.itemsize
        stored = min(array.id.get_storage_size(), self._file.id.get_filesize())
        if size > _SMALL + _MAX_COMPRESSION * stored:
            raise self._source.error(f"{name} declares the shape {array.shape}, but holds less")
        return np.asarray(array[()])

    def numbers(self, name: str) -> np.ndarray | None:
        """An array of floats, or None if it is absent. Raises EtnError."""
        array = self.get(name)
        if array is not None and array.dtype.kind not in "fiub":
            raise self._source.error(f"{name} holds {array.dtype}, not real numbers")
        return None if array is None else array.astype(float)

    def words(self, name: str) -> list[str]:
        """The items of an array as text; none if it is absent."""
        array = self.get(name)
        return [
            (item.decode("utf-8", "replace") if isinstance(item, bytes) else str(item)).strip()
            for item in ([] if array is None else array.ravel().tolist())
        ]

    def _find(self, name: str) -> Any:
        node = self._file
        for part in filter(None, name.split("/")):
            link = node.get(part, getlink=True) if isinstance(node, self._h5py.Group) else None
            if link is None:
                return None
            if not isinstance(link, self._h5py.HardLink):
                raise self._source.error(f"{name} is a link, which is not followed")
            node = node[part]
        return node


@contextlib.contextmanager
def open_hdf5(source: Source) -> Iterator[Hdf5]:
    """Open a file, compressed or not. Raises MissingPackage, or EtnError if it is damaged."""
    h5py = source.require("h5py", "HDF5 files")
    with source.library("not an HDF5 file, or damaged or cut short"):
        packed = is_compressed(source.path)
        # With a file object, HDF5 takes no lock, so a file that VASP still writes can be read.
        with (
            io.BytesIO(read_bytes(source.path)) if packed else source.path.open("rb") as content,
            h5py.File(content, "r") as file,
        ):
            yield Hdf5(source, file, h5py)
