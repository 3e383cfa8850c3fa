"""From frames to structures: choosing the label keys and converting the units."""

from __future__ import annotations

import logging
import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms

from etn.data._atoms import make_atoms
from etn.data._geometry import check_geometry
from etn.data._keys import UNUSED, Candidate, agreed, candidates, label_value
from etn.data._labels import GROUP, ORIGIN
from etn.data._options import Options
from etn.data._source import Frame, Source
from etn.data._text import plain_name
from etn.data.formats import FORMATS, Format
from etn.errors import EtnError, EtnWarning

_LOOKS_LIKE = {
    "energy": re.compile(r"energy|^e(pot|tot)?$", re.IGNORECASE),
    "forces": re.compile(r"force|gradient|^f$", re.IGNORECASE),
    "stress": re.compile(r"stress|virial", re.IGNORECASE),
}
_PREDICTION = re.compile(r"(?:gap|mace|ace|nep|mtp|ml|pred)_", re.IGNORECASE)
_NOT_A_LABEL = re.compile(f"^(?:{UNUSED}|etn_)|cut_?off|_tol|calculate|kinetic|_weight|force_mag")

Signature = tuple[tuple[str, ...], tuple[str, ...]]  # the keys of a frame, and of its atoms


class NoLabels(EtnError):
    """A file in which no structure has a label."""


class _Plan(NamedTuple):
    """What to do with the frames that have one particular set of keys."""

    chosen: dict[str, list[Candidate]]
    unused: list[Candidate]


class Labeller:
    """Labels the frames of a set of files, and reports its choices once at the end."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._scales = options.scales()
        self._asked: dict[str, Candidate] = {
            "stress" if kind == "virial" else kind: (kind, key)
            for kind in ("energy", "forces", "stress", "virial")
            if (key := getattr(options, f"{kind}_key"))
        }
        self._used: dict[str, Counter[str]] = {label: Counter() for label in _LOOKS_LIKE}
        self._notes: dict[str, None] = {}
        self._warnings: dict[str, str] = {}
        self._doubts: dict[tuple[str, str], str] = {}  # by label and key
        self._keys_seen: dict[Signature, None] = {}
        self._total = 0

    def structures(self, source: Source, form: Format, frames: Sequence[Frame]) -> list[Atoms]:
        """The labelled structures of one file. Raises EtnError, or NoLabels if it has none."""
        scales = self._scales | dict.fromkeys(form.own_units, 1.0)
        if not self._options.stress_unit and form.own_units:
            scales["stress"] = 1.0
        if scales != self._scales:
            note = "the unit options are not applied to formats with units of their own"
            self._notes[note] = None
        self._notes |= source.notes
        for text in source.cautions:
            self._warnings.setdefault(text, f"{source.path}: {text}")
        if scales["length"] != 1.0:
            for frame in frames:
                frame.positions = frame.positions * scales["length"]
                frame.cell = frame.cell * scales["length"]
        check_geometry(source, frames)
        flipped = ["forces"] if self._options.flip_forces else []
        flipped += ["stress", "virial"] if self._options.flip_stress else []
        factors = scales | {kind: -scales[kind] for kind in flipped}
        name, group = str(source.path), self._group(source)
        plans: dict[Signature, _Plan] = {}
        structures = []
        for frame in frames:
            signature = (tuple(frame.info), tuple(frame.arrays))
            if signature not in plans:
                plans[signature] = self._plan(source, form, frame)
            try:
                results = self._take_labels(form, frame, plans[signature], factors)
            except ValueError as error:
                raise source.error(error, frame.index) from None
            frame.info[ORIGIN] = f"{name}, frame {frame.index}"
            if group:
                frame.info[GROUP] = group
            structures.append(make_atoms(frame, results))
        if self._options.require_labels and all(atoms.calc is None for atoms in structures):
            cause = f"no energy, forces or stress found. {_describe_keys(plans)}"
            for key, what in ("lammps-dump", "dump"), ("lammps-data", "data file"):
                if form is FORMATS[key]:
                    cause = f"a LAMMPS {what} has no labels; it serves only as candidates"
            raise NoLabels(str(source.error(cause)))
        self._total += len(structures)
        return structures

    def report(self, name: str) -> None:
        """Log where the labels came from, and stop if a key that was asked for is nowhere."""
        for label, (kind, key) in self._asked.items():
            if key.lower() != "none" and not self._used[label]:
                keys = _describe_keys(self._keys_seen)
                raise EtnError(f"{name}: the {kind} key {key!r} was not found. {keys}")
        parts = []
        for label, used in self._used.items():
            if used:
                count = used.total()
                share = "" if count == self._total else f" ({count:,} of them)"
                parts.append(f"{label} read from {' or '.join(used)}{share}")
        log = logging.getLogger("etn")
        count_text = f"{self._total:,} structure{'s' * (self._total != 1)}"
        log.info("%s: %s; %s", name, count_text, ", ".join(parts) or "no labels")
        for note in self._notes:
            log.info("%s: %s", name, note)
        # A key such as gap_virial is no cause for doubt once the label has been found elsewhere.
        doubts = [
            text
            for (label, key), text in self._doubts.items()
            if not (self._used[label] and _PREDICTION.match(key))
        ]
        for text in [*self._warnings.values(), *doubts]:
            warnings.warn(text, EtnWarning, stacklevel=3)

    def _group(self, source: Source) -> str | None:
        path = source.path.absolute()
        if self._options.group_by == "folder":
            return path.name if path.is_dir() else path.parent.name
        if self._options.group_by == "file":
            return Path(plain_name(path)).stem
        return None

    def _plan(self, source: Source, form: Format, frame: Frame) -> _Plan:
        signature = (tuple(frame.info), tuple(frame.arrays))
        self._keys_seen[signature] = None
        found = candidates(*signature)
        chosen = dict(found)
        place = f"{source.path}, frame {frame.index}"
        for label, (kind, asked) in self._asked.items():
            if asked.lower() == "none":
                chosen[label] = []
            elif not form.fields:
                store = frame.arrays if label == "forces" else frame.info
                alike = [key for key in store if key.lower() == asked.lower()]
                chosen[label] = [(kind, key) for key in ([asked] if asked in store else alike)]
                if found[label] and not chosen[label]:
                    self._warnings.setdefault(
                        f"passed over {label}",
                        f"{place}: has {found[label][0][1]} but not {asked}; "
                        f"structures like it get no {label}",
                    )
        for label in chosen:
            if self._options.require_labels and not (chosen[label] or label in self._asked):
                self._doubt_keys(label, frame, place)
        free = frame.info.get("free_energy")
        if (
            free is not None
            and "energy" not in self._asked
            and not np.array_equal(free, frame.info.get("energy", free))
        ):
            self._notes[
                "free_energy differs from energy; with smearing, it is free_energy that "
                "matches the forces (--energy-key free_energy)"
            ] = None
        taken = {key for options in chosen.values() for _, key in options}
        unused = {c for options in found.values() for c in options if c[1] not in taken}
        if free is not None and not chosen["energy"]:
            unused.add(("energy", "free_energy"))
        return _Plan({label: keys for label, keys in chosen.items() if keys}, sorted(unused))

    def _doubt_keys(self, label: str, frame: Frame, place: str) -> None:
        """A label is missing: remember the keys that may hold it under an unknown name."""
        for key, value in (frame.arrays if label == "forces" else frame.info).items():
            if (
                isinstance(value, float | np.ndarray)
                and _LOOKS_LIKE[label].search(key)
                and not _NOT_A_LABEL.search(key)
            ):
                flag = "virial" if "virial" in key.lower() else label
                self._doubts.setdefault(
                    (label, key),
                    f"{place}: {key} is not read as the {label}; "
                    f"if it should be, give --{flag}-key {key}",
                )

    def _take_labels(
        self, form: Format, frame: Frame, plan: _Plan, factors: dict[str, float]
    ) -> dict[str, Any]:
        """Move the labels out of the frame's keys."""
        results = {}
        for label, options in plan.chosen.items():
            store = frame.arrays if label == "forces" else frame.info
            if label == "stress" and not all(frame.pbc):
                for _, key in options:
                    store[UNUSED + key] = store.pop(key)
                self._notes["stress is left out where the cell is not fully periodic"] = None
                continue
            values = {}
            for kind, key in options:
                raw = store.pop(key)
                if raw is not None:
                    value = label_value(kind, key, raw, len(frame.numbers), frame.cell)
                    values[key] = value if factors[kind] == 1.0 else value * factors[kind]
            if not values:
                continue
            key = next(iter(values))
            results[label] = values[key]
            if len(values) > 1:
                flags = "--stress-key or --virial-key" if label == "stress" else f"--{label}-key"
                agreed(label, values, f"choose one with {flags}")
            self._used[label][form.fields.get(key, key)] += 1
        for kind, key in plan.unused:
            store = frame.arrays if kind == "forces" else frame.info
            store[UNUSED + key] = store.pop(key)
        return results


def _describe_keys(signatures: Collection[Signature]) -> str:
    info = dict.fromkeys(key for keys, _ in signatures for key in keys)
    arrays = dict.fromkeys(key for _, keys in signatures for key in keys)
    if not info and not arrays:
        return "It holds only elements and positions"
    return (
        f"Keys per frame: {', '.join(info) or 'none'}. Keys per atom: {', '.join(arrays) or 'none'}"
        ". Name the labels with --energy-key, --forces-key, --stress-key or --virial-key"
    )
