"""Compiling plugins from the sources that the installed package carries.

CMake does that, with the files that build the package itself, so no flag is repeated here.
"""

from __future__ import annotations

import logging
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from etn.errors import EtnError
from etn.lammps.program import Build, Program

SOURCE = Path(__file__).resolve().parent / "source"
COMPILED = SOURCE / "compiled"  # the kernel, as the package was built with it

_log = logging.getLogger(__name__)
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
    """The C++ compiler that CXX names, or else `preferred` or the system's, in a scratch folder."""

    def __init__(self, scratch: Path, preferred: Path | None = None) -> None:
        self._scratch = scratch
        try:
            named = shlex.split(os.environ.get("CXX", ""))
        except ValueError as error:
            raise EtnError(f"the variable CXX: {error}") from None
        names = named[:1] or ([str(preferred)] if preferred else ["c++", "g++", "clang++"])
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None and preferred and not named:
            advice = "name such a compiler with CXX, or give --kokkos none"
            raise EtnError(f"{preferred}: Kokkos was built with it, and it is not there; {advice}")
        if path is None:
            problem = f"CXX names {named[0]}, which was not found" if named else "none was found"
            raise EtnError(f"this LAMMPS needs a C++17 compiler for its plugin, and {problem}")
        self._command = [os.path.abspath(path), *named[1:]]

    def probe(self, program: Program) -> tuple[str, Path]:
        """The program's kind of std::string, and the file that holds its code."""
        # LAMMPS provides its own symbols.
        late = ["-Wl,-undefined,dynamic_lookup"] if "macos" in sysconfig.get_platform() else []
        source = SOURCE / "lammps_plugin" / "foreign" / "probe.cpp"
        flags = "-std=c++17", "-shared", "-fPIC"
        self._run([*self._command, *flags, source, *late, "-ldl", "-o", "probe.so"])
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
        return self._build("compiled", strings, ETN_LAMMPS="OFF")

    def plugin(self, target: Target, kernel: Path) -> list[Path]:
        """The files of etn and etn/omp, and of etn/kk if the target has a Kokkos."""
        build = target.build
        settings = {
            "ETN_BUILD_DIR": kernel,
            "ETN_LAMMPS_DATE": build.version.date_text,
            "ETN_MPI_FAMILY": build.mpi_family,
            "LAMMPS_SOURCE_DIR": target.headers,
            "LAMMPS_SIZES": build.sizes,
            "LAMMPS_CXX_STANDARD": build.standard,
        }
        if target.kokkos and build.kokkos:
            _log.info("Compiling etn/kk too, for the Kokkos of %s", target.kokkos)
            settings |= {"ETN_KOKKOS": "ON", "Kokkos_DIR": target.kokkos}
            settings |= {"KOKKOS_PREC": build.kokkos.precision}
            settings |= {"KOKKOS_LAYOUT": build.kokkos.layout}
        return list(self._build("plugin", target.strings, **settings).glob("lammps/*.so"))

    def _build(self, name: str, strings: str, **settings: object) -> Path:
        """Configure and build in a new folder of the scratch folder, and return that."""
        settings |= {
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_MAKE_PROGRAM": _tool("ninja"),
            "CMAKE_CXX_COMPILER": ";".join(self._command),
            "CMAKE_CXX_FLAGS": _STRING_FLAGS[strings],
        }
        # CMake cannot work in a folder with a quote or a # in its name, so it is given a link.
        with tempfile.TemporaryDirectory() as temporary:
            link, cmake = Path(temporary, "scratch"), _tool("cmake")
            link.symlink_to(self._scratch)
            options = [
                f"-D{k}={v}".replace(str(self._scratch), str(link)) for k, v in settings.items()
            ]
            output = self._run([cmake, "-G", "Ninja", "-S", SOURCE, "-B", link / name, *options])
            if "has no OpenMP" in output:
                _log.warning(
                    "%s has no OpenMP, so etn/omp will run on one thread", self._command[0]
                )
            self._run([cmake, "--build", link / name, "-j", str(_jobs())])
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


def _tool(name: str) -> str:
    """That which was installed with etn, since the system's may be too old."""
    path = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    if path is None:
        raise EtnError(f"compiling the plugin needs {name}: pip install {name}")
    return path


def _strings_of(library: Path) -> str:
    code = library.read_bytes()
    if b"NSt3__112basic_string" in code:
        return "libc++"
    return "new" if b"__cxx1112basic_string" in code else "old"


def _jobs() -> int:
    asked = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return min(os.cpu_count() or 1, _MOST_JOBS)
