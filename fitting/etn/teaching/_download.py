"""Finding the published weights of Nequix-OMat-1 on disk, or else downloading them."""

from __future__ import annotations

import hashlib
import logging
import os
import time
from pathlib import Path

from etn._files import atomic_path, require_writable
from etn.errors import EtnError

FILE_NAME = "nequix-omat-1.nqx"
ADDRESS = (
    "https://github.com/atomicarchitects/nequix/raw/"
    f"9c852a9c4cce69ae5e75bc5a2cf670be21ff8c28/models/{FILE_NAME}"
)
SHA256 = "2d0802ae7f5915cb488c44d25649d98404a103697e6500abb40f515e003a46a6"
SIZE = 2_841_752
# Seconds that the server may stay silent, and that the whole download may take.
SILENCE, DEADLINE = 30.0, 600.0

_log = logging.getLogger("etn")


def weights_file(download: bool = True) -> Path:
    """The path of the weights of Nequix-OMat-1.

    They are looked for in the folder ETN_TEACHERS, in etn's cache and in that of their makers.
    If they are in none, they are downloaded into etn's cache, unless `download` is false.
    Raises EtnError, which says where to put the file.
    """
    if folder := os.environ.get("ETN_TEACHERS"):
        given = Path(os.path.expanduser(folder), FILE_NAME)
        if os.path.lexists(given):
            checked_content(given)
            return given
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    ours = cache / "etn" / "teachers" / FILE_NAME
    for path in ours, Path(os.path.expanduser("~/.cache/nequix/models"), FILE_NAME):
        try:
            checked_content(path)
        except EtnError:  # a damaged copy in a cache counts as none
            continue
        return path
    if not download:
        raise EtnError(f"the teacher nequix has no weights yet. {_advice(ours)}")
    try:
        ours.parent.mkdir(parents=True, exist_ok=True)
        require_writable(ours)
        _log.warning("downloading the teacher Nequix-OMat-1 (%.1f MB) from %s", SIZE / 1e6, ADDRESS)
        content = _fetch()
        with atomic_path(ours) as temporary:
            temporary.write_bytes(content)
    except (OSError, EtnError) as error:
        cause = getattr(error, "reason", error)
        raise EtnError(f"cannot download the teacher nequix: {cause}. {_advice(ours)}") from None
    return ours


def checked_content(path: Path) -> bytes:
    """The bytes of the published file. Raises EtnError for any other."""
    try:
        with path.open("rb") as file:
            content = file.read(SIZE + 1)
    except OSError as error:
        raise EtnError(f"{path}: cannot read: {error.strerror or error}") from None
    if fault := _fault(content):
        raise EtnError(f"{path}: not the weights of Nequix-OMat-1: {fault}. They are at {ADDRESS}")
    return content


def _fault(content: bytes) -> str | None:
    if len(content) < SIZE:
        return f"the file ends after {len(content):,} of {SIZE:,} bytes"
    if hashlib.sha256(content).hexdigest() != SHA256:
        return f"the file's SHA-256 is not {SHA256}"
    return None


def _fetch() -> bytes:
    import http.client
    import urllib.request

    content, end = b"", time.monotonic() + DEADLINE
    try:
        with urllib.request.urlopen(ADDRESS, timeout=SILENCE) as response:
            while len(content) <= SIZE and (piece := response.read1(1 << 20)):
                content += piece
                if time.monotonic() > end:
                    raise TimeoutError("timed out")
    except http.client.HTTPException as error:
        raise EtnError(f"the server's answer is broken ({type(error).__name__})") from None
    if fault := _fault(content):
        raise EtnError(fault)
    return content


def _advice(ours: Path) -> str:
    return (
        f"Run `etn download` where there is a network. Or fetch {ADDRESS} elsewhere, and put it"
        f" at {ours}, or in a folder that ETN_TEACHERS names"
    )
