"""Finding the headers of a LAMMPS, and the Kokkos that it was built with."""

from __future__ import annotations

import contextlib
import logging
import platform
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path, PurePosixPath

from etn.errors import EtnError
from etn.lammps.program import Version

_log = logging.getLogger(__name__)
_IN_WHEEL = PurePosixPath("lammps/include/lammps")


def given_headers(source: Path, version: Version) -> Path:
    """The headers in a source tree, its src folder or an installation."""
    folders = (source / name for name in ("", "src", "lammps", "include/lammps"))
    folder = next((folder for folder in folders if (folder / "pair.h").is_file()), None)
    if folder is None:
        raise EtnError(f"{source}: it holds no headers of LAMMPS (pair.h or src/pair.h)")
    if (stated := _stated_version(folder)) not in (None, version):
        raise EtnError(f"{source}: it is the source of LAMMPS {stated}, not of {version}")
    return folder.resolve()


def find_headers(version: Version, places: Sequence[Path], store: Path) -> Path:
    """Headers near the `places` of the program's files, or else those of the release's wheel.

    Those of a downloaded wheel are kept in `store`.
    """
    for folder in _nearby(places):
        if (folder / "pair.h").is_file() and _stated_version(folder) in (None, version):
            return folder.resolve()
    if version.update is None:
        raise _not_found(version, "a version between releases has no wheel")
    release = f"{version.day.year}.{version.day.month}.{version.day.day}"
    name = f"{release}.{version.update}"
    with contextlib.suppress(metadata.PackageNotFoundError):
        wheel = metadata.distribution("lammps")
        folder = Path(str(wheel.locate_file(str(_IN_WHEEL))))
        if wheel.version.startswith(f"{name}.") and (folder / "pair.h").is_file():
            return folder
    if not (store / name).is_dir():
        _download(version, f"lammps>={release},<{release}.{version.update + 1}", store / name)
    return store / name


def find_kokkos(given: Path | None, places: Sequence[Path]) -> Path | None:
    """The folder of KokkosConfig.cmake: under the given one, or that of LAMMPS's build folder."""
    candidates = []
    for root in [given] if given else _build_folders(places):
        if external := _cached(root, "Kokkos_DIR"):
            candidates.append(external)
        names = "", "cmake_packages/Kokkos", "lib/cmake/Kokkos", "lib64/cmake/Kokkos"
        candidates += [root / name for name in names]
    found = next((c for c in candidates if (c / "KokkosConfig.cmake").is_file()), None)
    if given and found is None:
        raise EtnError(f"{given}: it holds no KokkosConfig.cmake, nor is it LAMMPS's build folder")
    return found.resolve() if found else None


def device_compiler(kokkos: Path) -> Path | None:
    """That of a Kokkos for HIP or SYCL, which no other can stand in for. CUDA's finds its own."""
    try:
        text = (kokkos / "KokkosConfigCommon.cmake").read_text(errors="surrogateescape")
    except OSError:
        return None
    is_own = re.search(r"(?im)^set\(Kokkos_DEVICES [^)]*\b(HIP|SYCL)\b", text)
    found = re.search(r'(?im)^set\(Kokkos_CXX_COMPILER "(.+)"\)', text)
    return Path(found[1]) if is_own and found else None


def _build_folders(places: Sequence[Path]) -> list[Path]:
    return [place for place in places if (place / "CMakeCache.txt").is_file()]


def _cached(build: Path, name: str) -> Path | None:
    with contextlib.suppress(OSError):
        text = (build / "CMakeCache.txt").read_text(errors="surrogateescape")
        if found := re.search(rf"^{name}:\w+=(/.+)", text, re.MULTILINE):
            return Path(found[1])
    return None


def _nearby(places: Sequence[Path]) -> Iterator[Path]:
    for build in _build_folders(places):
        if cmake := _cached(build, "CMAKE_HOME_DIRECTORY"):
            yield cmake.parent / "src"
    for place in places:
        yield place  # built with make, inside src
        yield place / "include" / "lammps"  # a wheel
    # Headers of an installation state no version, so only those beside its code are trusted.
    yield places[0].parent / "include" / "lammps"


def _stated_version(folder: Path) -> Version | None:
    try:
        text = (folder / "version.h").read_text(errors="replace")
    except OSError:
        return None
    values = dict(re.findall(r'^#define LAMMPS_(VERSION|UPDATE) "(.*)"', text, re.MULTILINE))
    return Version.parse(values.get("VERSION", ""), values.get("UPDATE"))


def _download(version: Version, requirement: str, target: Path) -> None:
    """Nothing of the wheel is installed or run."""
    _log.info("Downloading the wheel %s for its headers", requirement)
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".download-", dir=target.parent) as name:
        command = [sys.executable, "-m", "pip", "download", "--disable-pip-version-check", "-q"]
        command += ["--no-deps", "--no-input", "--only-binary", ":all:", "--dest", name]
        # Headers are the same on every platform, and the wheel need not run on this one.
        for machine in dict.fromkeys([platform.machine(), "x86_64"]):
            for system in "manylinux_2_28", "manylinux2014":
                command += ["--platform", f"{system}_{machine}"]
        done = subprocess.run([*command, requirement], capture_output=True, errors="replace")
        if done.returncode != 0:
            last = done.stderr.strip().splitlines()[-1:] or ["no output"]
            raise _not_found(version, f"pip could not fetch its wheel ({last[0]})")
        unpacked = Path(name, "unpacked")
        with zipfile.ZipFile(next(Path(name).glob("*.whl"))) as wheel:
            members = [m for m in wheel.namelist() if _IN_WHEEL in PurePosixPath(m).parents]
            wheel.extractall(unpacked, members)
        if not (unpacked / _IN_WHEEL / "pair.h").is_file():
            raise _not_found(version, "its wheel has none")
        try:
            (unpacked / _IN_WHEEL).rename(target)
        except OSError:
            if not target.is_dir():  # or else another process was quicker
                raise


def _not_found(version: Version, cause: str) -> EtnError:
    return EtnError(
        f"the headers of LAMMPS {version} are not beside the program, and {cause}; "
        "name the source that it was built from with --source DIR"
    )
