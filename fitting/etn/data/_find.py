"""From the paths, folders and globs that a user gives to files with their formats."""

from __future__ import annotations

import glob
import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from etn.data._options import Options
from etn.data.formats import FORMATS, Format, detect, is_cp2k_trajectory, named, refusal
from etn.errors import EtnError

_ARCHIVE = re.compile(r"\.(?:zip|tar|tgz|tar\.\w+|zst|7z)$", re.IGNORECASE)


class Found(NamedTuple):
    """A file, or the folder of a DeePMD system, with its format."""

    path: Path
    format: Format
    named: bool  # by the user, rather than met in a folder or a glob


def find_files(names: Sequence[str], options: Options, remarks: list[str]) -> list[Found]:
    """Each file once, in the order given. Data that cannot be used is added to `remarks`."""
    forced = named(options.format) if options.format else None
    found: dict[str, Found] = {}
    for name in map(os.path.expanduser, names):
        if os.path.isfile(name):
            files = [_named_file(Path(name), forced)]
            if options.require_labels and files[0].format.module.startswith("geometries"):
                cause = "it holds a structure without labels; etn learn starts from such a file"
                raise EtnError(f"{name}: {cause}")
        else:
            files = _search(name, forced, remarks, options.require_labels)
        for file in files:
            if found.setdefault(os.path.realpath(file.path), file) is not file:
                logging.getLogger("etn").info("%s: given twice, read once", file.path)
    return list(found.values())


def _named_file(path: Path, forced: Format | None) -> Found:
    if reason := refusal(path):
        raise EtnError(f"{path}: {reason}")
    if path.stat().st_size and (form := forced or detect(path)):
        return Found(path, form, True)
    if _ARCHIVE.search(path.name):
        cause = "unpack this archive first; only .gz, .bz2 and .xz files are read as they are"
    elif path.suffix in (".npy", ".raw"):
        cause = "for DeePMD data, give the folder that holds type.raw"
    elif path.suffix in (".h5", ".hdf5"):
        cause = "of HDF5 files, only VASP's vaspout.h5 and DeePMD's systems are read"
    elif not path.stat().st_size:
        cause = "the file is empty"
    else:
        cause = f"the format is not recognised; the known ones are {', '.join(FORMATS)}"
    raise EtnError(f"{path}: {cause}")


def _search(name: str, forced: Format | None, remarks: list[str], labelled: bool) -> list[Found]:
    """The data in a folder or a glob. Other files, such as INCAR, are passed over."""
    if os.path.isdir(name):
        roots = [name]
    elif os.path.exists(name):
        raise EtnError(f"{name}: not a regular file; save the data to a file first")
    elif not (roots := sorted(glob.glob(name, recursive=True), key=_natural)):
        cause = "no file matches this pattern" if glob.has_magic(name) else "no such file or folder"
        raise EtnError(f"{name}: {cause}")
    files, others, earlier = [], [], len(remarks)
    inputs: list[Found] = []
    seen: set[str] = set()
    refused: dict[Path, str] = {}
    for root in roots:
        for path in _walk(Path(root), seen):
            if path.is_dir():
                form: Format | None = FORMATS["deepmd"]
            elif reason := refusal(path):
                refused[path] = reason
                continue
            else:
                form = detect(path) or (forced if path == Path(root) else None)
            is_idle = form and form.is_input and (labelled or not path.stat().st_size)
            if form is None or forced not in (None, form) or is_idle:
                others.append(path.name)
            elif form.is_input:
                inputs.append(Found(path, form, False))
            else:
                files.append(Found(path, form, False))
    # A CP2K output is read together with its trajectory.
    runs = {file.path.parent for file in files if file.format is FORMATS["cp2k"]}

    def is_taken(path: Path) -> bool:
        return path.parent in runs and is_cp2k_trajectory(path)

    files = [file for file in files if not is_taken(file.path)]
    remarks += [f"{path}: left out: {why}" for path, why in refused.items() if not is_taken(path)]
    # The input of a program counts only where there is nothing else.
    if files:
        others += [file.path.name for file in inputs]
    files = files or inputs
    kinds = list(dict.fromkeys(others))
    listing = ", ".join(kinds[:8]) + ", ..." * (len(kinds) > 8)
    if not files and len(remarks) == earlier:
        what = "that format" if forced else "a known format"
        raise EtnError(f"{name}: no data in {what}" + (f" among {listing}" if others else ""))
    if others:
        logging.getLogger("etn").info("%s: other files, not read: %s", name, listing)
    return files


def _walk(path: Path, seen: set[str]) -> Iterator[Path]:
    """Files and DeePMD systems, in the order of their names, without hidden ones."""
    real = os.path.realpath(path)
    if real in seen:
        return
    seen.add(real)
    if not path.exists():
        raise EtnError(f"{path}: the link leads nowhere")
    if path.is_file():
        yield path
    elif path.is_dir():
        try:
            names = sorted(os.listdir(path), key=_natural)
        except OSError as error:
            raise EtnError(f"{path}: cannot read: {error.strerror}") from None
        if "type.raw" in names:
            yield path
            return
        for name in names:
            # A dead link to a POTCAR or WAVECAR is common, and no reason to stop.
            if not name.startswith(".") and (
                os.path.exists(path / name) or _sounds_like_data(name)
            ):
                yield from _walk(path / name, seen)


def _sounds_like_data(name: str) -> bool:
    return any(re.search(form.name, name.lower()) for form in FORMATS.values() if not form.is_input)


def _natural(name: str) -> list[str | int]:
    """A sort key that puts run2 before run10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]
