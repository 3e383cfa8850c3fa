"""Getting a proven plugin for a user's LAMMPS: the package's own, an earlier one, or a new one."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from etn._files import write_text
from etn.errors import EtnError
from etn.lammps import plugin_folder
from etn.lammps.compiler import COMPILED, SOURCE, Compiler, Target
from etn.lammps.headers import device_compiler, find_headers, find_kokkos, given_headers
from etn.lammps.program import Build, Program
from etn.lammps.proof import Agreement, Refused, prove

OLDEST = date(2023, 8, 2)

_log = logging.getLogger(__name__)
_STAMP = "built-from.txt"
_KOKKOS_FILES = "etnkkplugin.so", "libetnkk_styles.so"


@dataclass(frozen=True)
class Plugin:
    """A folder for LAMMPS_PLUGIN_PATH, and how its styles agree with Python."""

    folder: Path
    agreements: list[Agreement]


def plugin_for(
    program: Program,
    source: Path | None = None,
    kokkos: Path | bool = True,
    output: Path | None = None,
) -> Plugin:
    """Pick or build the plugin for a LAMMPS, and prove it. One that fails is not kept.

    Args:
        program: The LAMMPS.
        source: Its source or headers, if they are not to be looked for.
        kokkos: The Kokkos that it was built with; True looks for it, and False leaves out etn/kk.
        output: The folder to build into, instead of one in the user's data folder.
    """
    folder = output.absolute() if output else _own_folder(program)
    if os.pathsep in str(folder):
        raise EtnError(f"{folder}: LAMMPS_PLUGIN_PATH cannot hold a name with '{os.pathsep}'")
    with _scratch_in(folder) as scratch:
        build = Build.of(program, scratch)
        _log.info("%s is %s", program.path, build)
        _require_supported(program, build)
        if isinstance(kokkos, Path) and build.kokkos is None:
            raise EtnError(f"{program.path}: it has no KOKKOS package, so --kokkos does not apply")
        headers = given_headers(source, build.version) if source else None

        shipped = Path(plugin_folder())
        may_fit = build.version.update is not None and build.kokkos is None
        if may_fit and not (source or output) and (shipped / "etnplugin.so").is_file():
            with contextlib.suppress(EtnError):
                return Plugin(shipped, prove(program, build, shipped, False, scratch))

        compiler = Compiler(scratch)
        strings, code = compiler.probe(program)
        places = [code.resolve().parent, program.path.resolve().parent]
        headers = headers or find_headers(build.version, places, _data_folder() / "headers")
        target = Target(build, strings, headers, _kokkos_of(build, kokkos, headers, places))
        stamp = _stamp(target)
        with contextlib.suppress(EtnError, OSError, UnicodeError):
            if (folder / _STAMP).read_text() == stamp:
                return Plugin(folder, prove(program, build, folder, bool(target.kokkos), scratch))

        _log.info("Compiling the plugin with the headers in %s", headers)
        if target.kokkos and (preferred := device_compiler(target.kokkos)):
            compiler = Compiler(scratch, preferred)
        staged = scratch / "staged"
        agreements = _build_and_prove(program, target, compiler, staged)
        _install(staged, folder, stamp)
        return Plugin(folder, agreements)


def _data_folder() -> Path:
    named = os.environ.get("XDG_DATA_HOME", "")
    return (Path(named) if os.path.isabs(named) else Path.home() / ".local" / "share") / "etn"


def _own_folder(program: Program) -> Path:
    """It stays the same when etn or LAMMPS is upgraded in place, so job scripts can name it."""
    pair = os.fsencode(program.path.resolve()) + b"\0" + os.fsencode(SOURCE)
    return _data_folder() / "plugins" / hashlib.sha256(pair).hexdigest()[:12]


@contextlib.contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """Unlike /tmp, the plugin's own folder allows loading code, and other nodes see it."""
    is_new = not os.path.lexists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".scratch-", dir=folder))
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise EtnError(f"{folder}: cannot write: {cause}; name another with --output") from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _require_supported(program: Program, build: Build) -> None:
    if build.version.day < OLDEST:
        raise EtnError(f"{program.path}: etn needs LAMMPS 2 Aug 2023 or newer, not {build.version}")
    if build.sizes not in ("SMALLBIG", "BIGBIG"):
        raise EtnError(f"{program.path}: etn needs a LAMMPS with the sizes smallbig or bigbig")
    if not SOURCE.is_dir():
        raise EtnError(f"{SOURCE}: the sources of the plugin are missing; install etn with pip")
    if "PLUGIN" not in build.packages:
        problem = "it has no PLUGIN package"
        if build.has_etn:
            raise EtnError(f"{program.path}: {problem}, and needs none: etn is compiled into it")
    elif build.mpi_family is None:
        problem = f"its MPI ({build.mpi}) is neither Open MPI nor a relative of MPICH"
    else:
        return
    folder = SOURCE / "lammps_plugin" / ("kokkos" if build.kokkos else "")
    options = [f"CMAKE_PROJECT_lammps_INCLUDE={folder / 'builtin.cmake'}"]
    options += [f"ETN_BUILD_DIR={COMPILED}"] if build.kokkos else []
    raise EtnError(
        f"{program.path}: {problem}. To compile the style in, build LAMMPS again with\n  "
        + " ".join(f"-D {shlex.quote(option)}" for option in options)
    )


def _kokkos_of(build: Build, wish: Path | bool, headers: Path, places: list[Path]) -> Path | None:
    if build.kokkos is None or wish is False:
        return None
    found = find_kokkos(wish if isinstance(wish, Path) else None, places)
    missing = [] if found else ["--kokkos DIR"]
    missing += [] if (headers / "KOKKOS" / "kokkos_type.h").is_file() else ["--source DIR"]
    if not missing:
        return found
    if isinstance(wish, Path):
        raise EtnError(f"{headers}: it has no KOKKOS folder; etn/kk needs --source DIR")
    _log.warning("etn/kk is left out; to build it, give %s", " and ".join(missing))
    return None


def _stamp(target: Target) -> str:
    """Changes with anything that goes into the plugin."""
    digest = hashlib.sha256(os.fsencode(f"{SOURCE} {target.headers} {target.kokkos}"))
    own = (path for path in SOURCE.rglob("*") if path.is_file() and path.suffix != ".pyc")
    for path in sorted([*own, *target.headers.glob("*.h"), *target.headers.glob("KOKKOS/*.h")]):
        digest.update(path.read_bytes())
    return f"{target.build}, {target.strings} strings\n{digest.hexdigest()}\n"


def _build_and_prove(
    program: Program, target: Target, compiler: Compiler, staged: Path
) -> list[Agreement]:
    staged.mkdir()

    def attempt(kernel: Path) -> list[Agreement]:
        for file in compiler.plugin(target, kernel):
            shutil.move(file, staged / file.name)
        try:
            return prove(program, target.build, staged, bool(target.kokkos), staged.parent)
        except EtnError as error:
            advice = "The plugin was not kept. If this LAMMPS was not built from the headers in"
            advice += f" {target.headers}, name its source with --source DIR."
            advice += " --kokkos none leaves out etn/kk." if target.kokkos else ""
            raise type(error)(f"{error}\n{advice}") from None

    kernel = compiler.kernel(target.strings)
    try:
        return attempt(kernel)
    except Refused as refusal:
        # The package's kernel may ask for more than the C++ library of this LAMMPS has.
        lacks_library = "GLIBC" in str(refusal) or "undefined symbol: _ZSt" in str(refusal)
        if kernel != COMPILED or not lacks_library:
            raise
    return attempt(compiler.kernel(target.strings, afresh=True))


def _install(staged: Path, folder: Path, stamp: str) -> None:
    """Files are replaced, not rewritten, so a LAMMPS that is running keeps the old ones."""
    (folder / _STAMP).unlink(missing_ok=True)
    for name in _KOKKOS_FILES:
        if not (staged / name).exists():
            (folder / name).unlink(missing_ok=True)
    for file in sorted(staged.iterdir(), reverse=True):  # the libraries before their loaders
        file.replace(folder / file.name)
    write_text(folder / _STAMP, stamp)
