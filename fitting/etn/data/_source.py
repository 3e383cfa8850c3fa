"""What every reader is given (a Source) and what it hands back (Frames)."""

from __future__ import annotations

import contextlib
import importlib
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from etn.data._options import ATOMIC_NUMBERS, Options
from etn.data._text import decode, decode_data, read_bytes, shorten, to_floats
from etn.errors import EtnError

MAX_ATOMS = 10_000_000
PERIODIC = (True, True, True)
FREE = (False, False, False)
_OLDEST = {"ase": "3.25", "dpdata": "1.1"}  # the releases that have all the readers that we call
# A symbol, perhaps with a tag: Fe, Fe2, Fe_up, O2-. Not CA or OW, which force fields use for
# other elements, and not Ni_spin, which is DeePMD's name for a point that is no atom.
_TAGGED_SYMBOL = re.compile(r"([A-Z][a-z]?)(?!_spin)(?:[\d_:.+-].*)?")


class MissingPackage(EtnError):
    """A file cannot be read without a package that is not installed."""


@dataclass(slots=True)
class Frame:
    """One structure as a file has it: its labels are still among `info` and `arrays`."""

    index: int
    numbers: np.ndarray
    positions: np.ndarray
    cell: np.ndarray
    pbc: Sequence[bool]
    info: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


class Source:
    """A file being read. It words the errors, and keeps account of frames left out."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        self.options = options
        self._remarks: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._passed_over: list[str] = []
        self.notes: dict[str, None] = {}
        self.cautions: dict[str, None] = {}

    def text(self, strict: bool = True) -> str:
        """The whole text. Without `strict`, odd bytes are lost: for prose that is not kept."""
        return decode_data(self.path) if strict else decode(read_bytes(self.path), "replace")

    def lines(self, strict: bool = True) -> list[str]:
        """The last is empty if the file ends with a line end."""
        return self.text(strict).split("\n")

    def whole_lines(self) -> str:
        """A code's output without a last line that has no end, since that may have lost digits."""
        text = self.text(strict=False)
        return text[: text.rfind("\n") + 1]

    def error(self, cause: object, frame: int | None = None, line: int | None = None) -> EtnError:
        """`line` is an index into `lines()`."""
        place = str(self.path)
        if frame is not None:
            place += f", frame {frame}"
        if line is not None:
            place += f", line {line + 1}"
        return EtnError(f"{place}: {cause}")

    def require(self, module: str, what: str) -> ModuleType:
        """Import an optional module, in order to read `what`.

        Raises MissingPackage, with the line that installs it, if it is absent or too old.
        """
        package = module.partition(".")[0]
        oldest = _OLDEST.get(package)
        with contextlib.suppress(ImportError), warnings.catch_warnings(action="ignore"):
            found = importlib.import_module(package)
            if not oldest or _release(found.__version__) >= _release(oldest):
                return importlib.import_module(module)
        needed = f"{package} {oldest} or later" if oldest else package
        requirement = f"{package}>={oldest}" if oldest else package
        cause = f'reading {what} needs {needed}: pip install "{requirement}"'
        raise MissingPackage(str(self.error(cause)))

    @contextlib.contextmanager
    def library(self, cause: str, frame: int | None = None) -> Iterator[None]:
        """Call another package's parser, without its warnings. Its failure becomes an EtnError."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except EtnError:
            raise
        except Exception as error:  # on a damaged file, parsers raise exceptions of any kind
            detail = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(":")
            raise self.error(f"{cause} ({detail})", frame) from None

    def pass_over(self, cause: str) -> None:
        """Record why the whole file is not used."""
        self._passed_over.append(f"{self.path}: left out: {cause}")

    def leave_out(self, frame: int, cause: str) -> None:
        """Record why a frame is not used."""
        self._remarks["left out", cause].append(frame)

    def drop_label(self, frame: int, label: str, cause: str) -> None:
        """Record why a frame is used without one of the labels that the file prints."""
        if (getattr(self.options, f"{label}_key") or "").lower() != "none":
            self._remarks[f"read without the {label}", cause].append(frame)

    def cut_short(self, frame: int) -> None:
        """Record that the file ends inside this frame."""
        self.leave_out(frame, "cut short by the end of the file")

    def accepts_unconverged(self, frame: int, cause: str) -> bool:
        """Record an unconverged step, and say whether to keep it all the same."""
        if self.options.keep_unconverged:
            self._remarks["kept", cause].append(frame)
        else:
            self.leave_out(frame, f"{cause} (--keep-unconverged overrides this)")
        return self.options.keep_unconverged

    def remarks(self) -> list[str]:
        """The warnings about frames and labels that were left out or kept in doubt."""
        return self._passed_over + [
            f"{self.path}, {name_frames(frames)}: {fate}: {cause}"
            for (fate, cause), frames in self._remarks.items()
        ]

    def note(self, text: str) -> None:
        """Something to log, once for all files."""
        self.notes[text] = None

    def caution(self, text: str) -> None:
        """Something to warn of, once for all files."""
        self.cautions[text] = None

    def blocks(
        self, lines: Sequence[str], keys: Sequence[str], begin: str, end: str, quote: str = ""
    ) -> Iterator[list[int]]:
        """The lines of each frame that have a key, from the key `begin` to the key `end`."""
        block: list[int] = []
        index, first, last = 0, quote + begin + quote, quote + end + quote
        for at, key in ((at, key) for at, key in enumerate(keys) if key):
            if block and key == begin:
                raise self.error(f"{first} comes before {last}", index, at)
            if not block and key != begin and (at < len(lines) - 1 or not begin.startswith(key)):
                raise self.error(f"expected {first}, found {shorten(lines[at])}", index, at)
            block.append(at)
            if key == end:
                yield block
                block, index = [], index + 1
        if block:
            self.cut_short(index)

    def atom_count(self, word: str, frame: int | None, line: int | None) -> int:
        """A declared number of atoms. Raises EtnError if it is none, or beyond the limit."""
        word = word.strip().removeprefix("+")
        if not (word.isascii() and word.isdigit()):
            raise self.error(f"expected the number of atoms, found {shorten(word)}", frame, line)
        if len(word) > 18 or int(word) > MAX_ATOMS:
            raise self.error(
                f"the frame declares {shorten(word)[1:-1]} atoms; the limit is {MAX_ATOMS:,}",
                frame,
                line,
            )
        return int(word)

    def floats(
        self, words: Sequence[str], count: int | None, frame: int | None, line: int | None
    ) -> np.ndarray:
        """A vector of numbers, `count` of them if that is given. Raises EtnError."""
        try:
            return to_floats(words, count)
        except ValueError as error:
            raise self.error(error, frame, line) from None

    def table(
        self,
        lines: Sequence[str] | Mapping[int, str],
        rows: Sequence[int],
        columns: int,
        frame: int,
    ) -> np.ndarray:
        """(len(rows), columns) numbers from the lines with the indices `rows`."""
        words = [lines[at].split() for at in rows]
        if all(len(row) == columns for row in words):
            with contextlib.suppress(ValueError):
                flat = to_floats([word for row in words for word in row])
                return flat.reshape(len(rows), columns)
        return np.array([self.floats(lines[at].split(), columns, frame, at) for at in rows])

    def elements(self, symbols: Iterable[str], frame: int, line: int | None = None) -> np.ndarray:
        """Atomic numbers from symbols in any letter case."""
        try:
            return np.array([ATOMIC_NUMBERS[symbol.lower()] for symbol in symbols], dtype=int)
        except KeyError as error:
            cause = f"{shorten(error.args[0].capitalize())} is not an element"
            raise self.error(cause, frame, line) from None

    def elements_of_names(
        self, names: Sequence[str], frame: int, where: str, line: int | None = None
    ) -> np.ndarray:
        """Atomic numbers from type names such as Fe2, or by the user's map of names.

        `where` tells the user what holds the names.
        """
        known = self.options.elements_by_name()
        for name in dict.fromkeys(names):
            if name in known:
                continue
            match = _TAGGED_SYMBOL.fullmatch(name)
            if match is None or match[1].lower() not in ATOMIC_NUMBERS:
                raise self.error(
                    f"the type {shorten(name)} in {where} is not an element; "
                    f"name its element, like --type-map {name[:20]}=C",
                    frame,
                    line,
                )
            known[name] = ATOMIC_NUMBERS[match[1].lower()]
            if match[1] != name:
                self.note(f"the type {name} is read as {match[1]}")
        return np.array([known[name] for name in names], dtype=int)

    def elements_of_types(
        self, types: np.ndarray, first: int, frame: int, stated: dict[int, int] | None = None
    ) -> np.ndarray:
        """Atomic numbers by the map that the file states, or else by the user's.

        The format counts its types from `first`.
        """
        mapping = stated or self.options.elements_by_type(first)
        kinds, inverse = np.unique(types, return_inverse=True)
        if mapping is None:
            raise self.error(
                f"the atoms have numbered types ({', '.join(f'{kind:g}' for kind in kinds[:12])}) "
                f"and no elements; name the elements from type {first} on, like --type-map Mo,W"
            )
        for kind in kinds:
            if kind not in mapping:
                covered = ", ".join(map(str, mapping))
                raise self.error(f"type {kind:g} is not in the type map ({covered})", frame)
        return np.array([mapping[kind] for kind in kinds], dtype=int)[inverse]


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


def name_frames(frames: Sequence[int]) -> str:
    """Such as 'frame 3' or 'frames 0-4, 7'."""
    runs: list[list[int]] = []
    for frame in frames:
        if runs and runs[-1][1] == frame - 1:
            runs[-1][1] = frame
        else:
            runs.append([frame, frame])
    text = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:20])
    if len(runs) > 20:
        text += f", ... ({len(frames)} in all)"
    return f"frame{'s' * (len(frames) > 1)} {text}"
