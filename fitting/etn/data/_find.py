"""From the paths, folders and globs that a user gives to files with their formats."""

from __future__ import annotations

import glob
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from etn.data._options import Options
from etn.data.formats import FORMATS, Format, detect, named, refusal
from etn.errors import EtnError, EtnWarning

Found = tuple[Path, Format]


def find_files(names: Sequence[str], options: Options) -> list[Found]:
    """Each file once, in the order given; within a folder or a glob, in the order of names."""
    forced = named(options.format) if options.format else None
    found: dict[str, Found] = {}
    for name in names:
        for path in _expand(name):
            for file, form in _in_folder(path, forced) if path.is_dir() else [_file(path, forced)]:
                real = os.path.realpath(file)
                if real in found:
                    logging.getLogger("etn").info("%s: given twice, read once", file)
                found.setdefault(real, (file, form))
    return list(found.values())


def _expand(name: str) -> list[Path]:
    name = os.path.expanduser(name)
    if os.path.exists(name):
        return [Path(name)]
    matches = sorted(glob.glob(name, recursive=True))
    if not matches:
        cause = "no file matches this pattern" if glob.has_magic(name) else "no such file or folder"
        raise EtnError(f"{name}: {cause}")
    return [Path(match) for match in matches]


def _file(path: Path, forced: Format | None) -> Found:
    if not path.is_file():
        raise EtnError(f"{path}: not a regular file; save the data to a file first")
    if reason := refusal(path):
        raise EtnError(f"{path}: {reason}")
    form = forced or detect(path)
    if form is None:
        raise EtnError(f"{path}: the format is not recognised; --format takes {', '.join(FORMATS)}")
    return path, form


def _in_folder(folder: Path, forced: Format | None) -> list[Found]:
    return [
        (path, form)
        for path in sorted(folder.rglob("*"))
        if path.is_file() and (form := detect(path))
    ]
