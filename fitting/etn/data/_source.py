"""What every reader is given (a Source) and what it hands back (Frames)."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from etn.data._options import ATOMIC_NUMBERS, Options
from etn.data._text import decode, decode_text, read_bytes, shorten, to_floats
from etn.errors import EtnError

MAX_ATOMS = 10_000_000
PERIODIC = (True, True, True)
FREE = (False, False, False)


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
        self.notes: dict[str, None] = {}
        self.cautions: dict[str, None] = {}

    def text(self, strict: bool = True) -> str:
        """Without `strict`, bytes that are not UTF-8 pass: for files whose prose is not kept."""
        return decode_text(self.path) if strict else decode(read_bytes(self.path), "replace")

    def lines(self, strict: bool = True) -> list[str]:
        """The last is empty if the file ends with a line end."""
        return self.text(strict).split("\n")

    def error(self, cause: object, frame: int | None = None, line: int | None = None) -> EtnError:
        """`line` is an index into `lines()`."""
        place = str(self.path)
        if frame is not None:
            place += f", frame {frame}"
        if line is not None:
            place += f", line {line + 1}"
        return EtnError(f"{place}: {cause}")

    def leave_out(self, frame: int, cause: str) -> None:
        self._remarks["left out", cause].append(frame)

    def cut_short(self, frame: int) -> None:
        self.leave_out(frame, "cut short by the end of the file")

    def accepts_unconverged(self, frame: int, cause: str) -> bool:
        """Record an unconverged step, and say whether to keep it all the same."""
        if self.options.keep_unconverged:
            self._remarks["kept", cause].append(frame)
        else:
            self.leave_out(frame, f"{cause} (--keep-unconverged overrides this)")
        return self.options.keep_unconverged

    def remarks(self) -> list[str]:
        return [
            f"{self.path}, {name_frames(frames)}: {fate}: {cause}"
            for (fate, cause), frames in self._remarks.items()
        ]

    def note(self, text: str) -> None:
        """Something to log, once for all files."""
        self.notes[text] = None

    def caution(self, text: str) -> None:
        """Something to warn of, once for all files."""
        self.cautions[text] = None

    def atom_count(self, word: str, frame: int | None, line: int | None) -> int:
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
