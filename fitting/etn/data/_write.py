"""Writing extended XYZ whose numbers read back bit for bit."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from etn._files import PathLike, atomic_path
from etn.data._keys import candidates
from etn.data._labels import ORIGIN, labels, origin
from etn.data._text import COMPRESSIONS
from etn.errors import EtnError

_KINDS = {"f": "R", "i": "I", "u": "I", "b": "L"}
_BARE = re.compile(r"[\w.+/:@-]+")
_RESERVED = {ORIGIN, "lattice", "properties", "pbc"}


def write(path: PathLike, structures: Atoms | Iterable[Atoms]) -> None:
    """Write structures atomically, with their labels as energy, forces and stress.

    Other `info` keys and per-atom arrays are kept. A name that ends in .gz, .bz2 or .xz is
    compressed.
    """
    _, opener = COMPRESSIONS.get(Path(path).suffix.lower(), (b"", open))
    frames = [structures] if isinstance(structures, Atoms) else structures
    with atomic_path(path) as temporary, opener(temporary, "wb") as file:
        for index, atoms in enumerate(frames):
            file.write(_frame(atoms, index).encode("utf-8", "replace"))


def _frame(atoms: Atoms, index: int) -> str:
    energy, forces, stress = labels(atoms, index)
    found = candidates(tuple(atoms.info), tuple(atoms.arrays))
    info = {key: value for key, value in atoms.info.items() if str(key).lower() not in _RESERVED}
    arrays = {k: v for k, v in atoms.arrays.items() if k not in ("numbers", "positions")}
    for _, key in found["forces"]:
        del arrays[key]
    for _, key in found["energy"] + (found["stress"] if stress is not None else []):
        if key != "free_energy":
            del info[key]
    if energy is not None:
        info["energy"] = energy
    if stress is not None:
        info["stress"] = stress[[0, 5, 4, 5, 1, 3, 4, 3, 2]]
    if forces is not None:
        arrays = {"forces": forces, **arrays}
    info["pbc"] = atoms.pbc

    properties = "species:S:1"
    columns = [[f"{chemical_symbols[z]:<2}" for z in atoms.numbers.tolist()]]
    for name, array in {"pos": atoms.positions, **arrays}.items():
        table = array.reshape(len(atoms), int(np.prod(array.shape[1:])))
        kind = _KINDS.get(table.dtype.kind, "S")
        texts = [_words(column) for column in table.T]
        if re.search(r"[\s:\"'=\\]", name) or (
            kind == "S" and any(len(word.split()) != 1 for text in texts for word in text)
        ):
            raise EtnError(
                f"{origin(atoms, index)}: the per-atom array {name!r} cannot be written as "
                "extended XYZ, because of a space, an empty text or punctuation in its name"
            )
        if texts:
            properties += f":{name}:{kind}:{len(texts)}"
            columns += texts
    head = [f'Lattice="{" ".join(_words(atoms.cell.array))}"'] if atoms.cell.array.any() else []
    head.append(f"Properties={_quote(properties)}")
    head += [f"{_quote(' '.join(str(key).split()))}={_value(value)}" for key, value in info.items()]
    rows = map(" ".join, zip(*columns, strict=True))
    return "\n".join([str(len(atoms)), " ".join(head), *rows, ""])


def _words(array: np.ndarray) -> list[str]:
    values = array.ravel().tolist()
    if array.dtype.kind == "b":
        return ["T" if value else "F" for value in values]
    return list(map(str, values))


def _quote(text: str) -> str:
    if _BARE.fullmatch(text):
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _value(value: Any) -> str:
    if isinstance(value, str):
        if value.strip() and value.isprintable() and not value.startswith("_JSON "):
            return _quote(value)
    elif isinstance(value, int | float | np.number | np.bool_ | np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind in _KINDS and array.ndim <= 1 and array.size:
            return _quote(" ".join(_words(array)))
    return _quote("_JSON " + json.dumps(value, default=_plain, skipkeys=True))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
