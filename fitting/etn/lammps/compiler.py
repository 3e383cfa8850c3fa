"""Compiling plugins from the sources that the installed package carries."""

from __future__ import annotations

import functools
import logging
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from etn.errors import EtnError
from etn.lammps.program import Build, Program

SOURCE = Path(__file__).resolve().parent / "source"
COMPILED = SOURCE / "compiled"  # the kernel, as the package was built with it

_log = logging.getLogger(__name__)
_PLUGIN = SOURCE / "lammps_plugin"
_COMMON = ("-std=c++17", "-fPIC", "-DNDEBUG", "-fvisibility=hidden", "-fvisibility-inlines-hidden")
_QUICK = ("-O1", "-fexpensive-optimizations")
_MOST_JOBS = 8
_STRING_FLAGS = {
    "new": "-D_GLIBCXX_USE_CXX11_ABI=1",
    "old": "-D_GLIBCXX_USE_CXX11_ABI=0",
    "libc++": "-stdlib=libc++",
}


@dataclass(frozen=True)
class Target:
    """A LAMMPS to compile for."""

    build: Build
    strings: str  # its kind of std::string: new, old or libc++
    headers: Path
    kokkos: Path | None  # the folder of KokkosConfig.cmake, if etn/kk is wanted


class Compiler:
    """The C++ compiler that CXX names, or else the system's, at work in a scratch folder."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        try:
            named = shlex.split(os.environ.get("CXX", ""))
        except ValueError as error:
            raise EtnError(f"the variable CXX: {error}") from None
        names = named[:1] or ["c++", "g++", "clang++"]
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            problem = f"CXX names {named[0]}, which was not found" if named else "none was found"
            raise EtnError(f"this LAMMPS needs a C++17 compiler for its plugin, and {problem}")
        self._command = [os.path.abspath(path), *named[1:]]

    def probe(self, program: Program) -> tuple[str, Path]:
        """The program's kind of std::string, and the file that holds its code."""
        self._link("probe.so", ["-std=c++17", "-fPIC", _PLUGIN / "foreign" / "probe.cpp"])
        output = program.run_script("plugin load ./probe.so\n", self._scratch)
        if found := re.search(r"^etn probe: (\S+) (.*)", output, re.MULTILINE):
            return found[1], Path(found[2]) if os.path.isabs(found[2]) else program.path
        refusal = re.search(r"Open of file \S*probe.so failed: (.*)", output)
        cause = refusal[1] if refusal else "it does not export its functions"
        raise EtnError(f"{program.path}: it cannot load plugins: {cause}")

    def kernel(self, strings: str, afresh: bool = False) -> Path:
        """A folder with kernel/libetn_kernel.a: the package's own, if that has such strings."""
        if not afresh and _strings_of(COMPILED / "kernel" / "libetn_kernel.a") == strings:
            return COMPILED
        _log.info("Compiling the kernel for this LAMMPS's C++ library, which takes a few minutes")
        folder = self._scratch / "compiled" / "kernel"
        shutil.copytree(COMPILED / "kernel" / "generated", folder / "generated")
        flags = [*_kernel_flags(strings), "-O2", "-ffp-contract=fast", "-fno-math-errno", "-w"]
        objects = self._compile(sorted((SOURCE / "kernel" / "etn").rglob("*.cpp")), flags)
        self._run(["ar", "rcs", folder / "libetn_kernel.a", *objects])
        return folder.parent

    def plugin(self, target: Target, kernel: Path) -> list[Path]:
        """The files of etn and etn/omp."""
        version = target.build.version
        flags = [*_kernel_flags(target.strings), "-O2", f"-I{_PLUGIN}", *self._openmp]
        flags += ["-isystem", str(_PLUGIN / "foreign"), "-isystem", str(target.headers)]
        flags += [f"-DLAMMPS_{target.build.sizes}", f"-DETN_MPI_{target.build.mpi_family}"]
        flags += [
            f"-DETN_LAMMPS_VERSION={version.day:%Y%m%d}",
            f"-DETN_LAMMPS_DATE={_literal(version.date_text)}",
            f"-DETN_POTENTIALS={_literal(SOURCE.parents[1] / 'potentials')}",
            f"-DETN_STYLES_LIBRARY={_literal('libetn_styles.so')}",
        ]
        styles = sorted(set(_PLUGIN.glob("*.cpp")) - {_PLUGIN / "loader.cpp"})
        loader, *objects = self._compile([_PLUGIN / "loader.cpp", *styles], flags)
        library, strings = kernel / "kernel" / "libetn_kernel.a", _STRING_FLAGS[target.strings]
        return [
            self._link("libetn_styles.so", [*objects, library, strings, *self._openmp]),
            self._link("etnplugin.so", [loader, strings]),
        ]

    def kokkos_plugin(self, target: Target, kernel: Path) -> list[Path]:
        """The files of etn/kk. Only CMake can learn from Kokkos how to compile for it."""
        assert target.build.kokkos is not None
        cmake = shutil.which("cmake") or shutil.which("cmake", path=sysconfig.get_path("scripts"))
        if cmake is None:
            raise EtnError("etn/kk needs CMake, which was not found; --kokkos none leaves it out")
        settings = {
            "ETN_KOKKOS": "ON",
            "ETN_BUILD_DIR": kernel,
            "ETN_MPI_FAMILY": target.build.mpi_family,
            "LAMMPS_SOURCE_DIR": target.headers,
            "LAMMPS_SIZES": target.build.sizes,
            "Kokkos_DIR": target.kokkos,
            "KOKKOS_PREC": target.build.kokkos.precision,
            "KOKKOS_LAYOUT": target.build.kokkos.layout,
            "CMAKE_CXX_COMPILER": ";".join(self._command),
            "CMAKE_CXX_FLAGS": _STRING_FLAGS[target.strings],
        }
        folder = self._scratch / "kokkos"
        self._run([cmake, "-S", SOURCE, "-B", folder, *(f"-D{k}={v}" for k, v in settings.items())])
        self._run([cmake, "--build", folder, "--target", "etnkkplugin", "-j", str(_jobs())])
        return [folder / "lammps" / name for name in ("libetnkk_styles.so", "etnkkplugin.so")]

    @functools.cached_property
    def _openmp(self) -> list[str]:
        trial = self._scratch / "threads.cpp"
        trial.write_text("int main() {\n#pragma omp parallel\n{}\n}\n")
        try:
            self._run([*self._command, "-fopenmp", trial, "-o", trial.with_suffix("")])
        except EtnError:
            _log.warning("%s has no OpenMP, so etn/omp will run on one thread", self._command[0])
            return []
        return ["-fopenmp"]

    def _compile(self, sources: Sequence[Path], flags: Sequence[str]) -> list[Path]:
        def one(source: Path) -> Path:
            result = self._scratch / "-".join(source.relative_to(SOURCE).with_suffix(".o").parts)
            # As in kernel/CMakeLists.txt: the straight-line products compile faster this way.
            quick = _QUICK if source.stem.endswith("_products") and self._is_gcc else ()
            self._run([*self._command, *flags, *quick, "-c", source, "-o", result])
            return result

        pool = ThreadPoolExecutor(_jobs())
        try:
            return list(pool.map(one, sources))
        finally:
            pool.shutdown(cancel_futures=True)

    @functools.cached_property
    def _is_gcc(self) -> bool:
        return "Free Software Foundation" in self._run([*self._command, "--version"])

    def _link(self, name: str, inputs: Sequence[str | Path]) -> Path:
        # LAMMPS provides its own symbols and those of MPI.
        late = ["-Wl,-undefined,dynamic_lookup"] if "macos" in sysconfig.get_platform() else []
        self._run([*self._command, "-shared", *inputs, *late, "-ldl", "-o", self._scratch / name])
        return self._scratch / name

    def _run(self, command: Sequence[str | Path]) -> str:
        done = subprocess.run(
            command,
            cwd=self._scratch,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
        if done.returncode == 0:
            return done.stdout
        lines = done.stdout.splitlines()
        first = next((k for k, line in enumerate(lines) if "error" in line.lower()), 0)
        raise EtnError("\n  ".join([f"{command[0]} failed:", *lines[first : first + 12]]))


def _kernel_flags(strings: str) -> list[str]:
    folders = SOURCE / "kernel", COMPILED / "kernel" / "generated"
    return [*_COMMON, _STRING_FLAGS[strings], *(f"-I{folder}" for folder in folders)]


def _strings_of(library: Path) -> str:
    code = library.read_bytes()
    if b"NSt3__112basic_string" in code:
        return "libc++"
    return "new" if b"__cxx1112basic_string" in code else "old"


def _literal(text: str | Path) -> str:
    """A C string of any bytes."""
    return '"' + "".join(f"\\{byte:03o}" for byte in os.fsencode(text)) + '"'


def _jobs() -> int:
    asked = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return min(os.cpu_count() or 1, _MOST_JOBS)
