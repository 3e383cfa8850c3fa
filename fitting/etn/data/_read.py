"""`etn.read`: from paths to labelled structures."""

from __future__ import annotations

import gc
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from ase import Atoms

from etn._files import PathLike
from etn.data._find import find_files
from etn.data._labelling import Labeller, NoLabels
from etn.data._options import Options
from etn.data._repeats import read_once
from etn.errors import EtnError, EtnWarning


def read(paths: PathLike | Iterable[PathLike], **options: Any) -> list[Atoms]:
    """Read structures from files, folders and globs, compressed or not, in any known format.

    The labels are in a SinglePointCalculator, in eV and Å with ASE's sign of the stress. A label
    that a structure lacks is absent. The group is `atoms.info["config_type"]`.

    Options:
        format: the format's name, if it is not to be detected.
        energy_key, forces_key, stress_key, virial_key: where the labels are; "none" drops one.
        energy_unit, length_unit, force_unit, stress_unit: for formats that state no units.
        flip_forces, flip_stress: change the sign of gradients, or of a pressure tensor.
        type_map: the elements of numbered types, as ["Mo", "W"], "Mo,W" or {1: "Mo", 2: "W"},
            or those of named types, as {"OW": "O"}.
        group_by: "file" or "folder" names the groups after where the structures are stored.
        keep_unconverged: keep DFT steps that did not converge, or are not self-consistent.
        require_labels: if true (the default), a file without any label is an error. If false,
            the files of docs/structures.md, such as CIF and POSCAR, are read too.
    """
    settings = Options.from_keywords(options)
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    for path in given:
        if not isinstance(path, str | os.PathLike):
            raise EtnError(f"expected a path to read, found {type(path).__name__}")
    if not given:
        raise EtnError("no data file was given")
    names = [os.fspath(path) for path in given]
    name = ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"

    labeller = Labeller(settings)
    structures: list[Atoms] = []
    remarks: list[str] = []
    # Numbers that are not finite pass quietly through the readers, and are then refused by name.
    with _collector_paused(), np.errstate(all="ignore"):
        for file, source, frames in read_once(find_files(names, settings, remarks), settings):
            remarks += source.remarks()
            if not frames and not source.remarks():
                remarks.append(f"{file.path}: holds no finished structure")
            try:
                structures += labeller.structures(source, file.format, frames) if frames else []
            except NoLabels as error:
                if file.named:
                    raise EtnError(str(error)) from None
                remarks.append(f"{error}. The file is left out")
    if not structures:
        raise EtnError("\n".join([*remarks[:10], f"{name}: no structure is left to use"]))
    labeller.report(name)
    for remark in remarks:
        warnings.warn(remark, EtnWarning, stacklevel=2)
    return structures


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes many objects and no cycles; looking for cycles would double its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
