"""From frames to structures: choosing the label keys and converting the units."""

from __future__ import annotations

import logging
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms

from etn.data._atoms import make_atoms
from etn.data._geometry import check_geometry
from etn.data._keys import UNUSED, Candidate, agreed, candidates, label_value
from etn.data._labels import GROUP, ORIGIN
from etn.data._options import Options
from etn.data._source import Frame, Source
from etn.data._text import COMPRESSED_SUFFIXES
from etn.data.formats import Format
from etn.errors import EtnError, EtnWarning

_LOOKS_LIKE = {
    "energy": re.compile(r"energy|^e(pot|tot)?$", re.IGNORECASE),
    "forces": re.compile(r"force|gradient|^f$", re.IGNORECASE),
    "stress": re.compile(r"stress|virial", re.IGNORECASE),
}
_NOT_A_LABEL = re.compile(f"^(?:{UNUSED}|etn_)|cut_?off|_tol|calculate|kinetic|_weight|force_mag")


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
        self._total = 0

    def structures(self, source: Source, form: Format, frames: Sequence[Frame]) -> list[Atoms]:
        scales = dict.fromkeys(self._scales, 1.0) if form.states_units else self._scales
        if scales is not self._scales and scales != self._scales:
            self._notes[f"the unit options do not apply to {form.title}, which has its own"] = None
        if scales["length"] != 1.0:
            for frame in frames:
                frame.positions = frame.positions * scales["length"]
                frame.cell = frame.cell * scales["length"]
        check_geometry(source, frames)
        factors = dict(scales)
        factors["forces"] *= -1 if self._options.flip_forces else 1
        for kind in ("stress", "virial"):
            factors[kind] *= -1 if self._options.flip_stress else 1
        name, group = str(source.path), self._group(source)
        plans: dict[tuple[Any, ...], _Plan] = {}
        structures = []
        for frame in frames:
            signature = (tuple(frame.info), tuple(frame.arrays))
            if signature not in plans:
                plans[signature] = self._plan(source, form, frame)
            try:
                results = self._take_labels(source, form, frame, plans[signature], factors)
            except ValueError as error:
                raise source.error(error, frame.index) from None
            frame.info[ORIGIN] = f"{name}, frame {frame.index}"
            if group:
                frame.info[GROUP] = group
            structures.append(make_atoms(frame, results))
        self._total += len(structures)
        if self._options.require_labels and all(atoms.calc is None for atoms in structures):
            raise source.error(f"no energy, forces or stress found. {_describe_keys(plans)}")
        return structures

    def report(self, name: str) -> None:
        """Log where the labels came from, and stop if a key that was asked for is nowhere."""
        for label, (kind, key) in self._asked.items():
            if key.lower() != "none" and not self._used[label]:
                keys = self._warnings.get(f"asked {label}", "")
                raise EtnError(f"{name}: the {kind} key {key!r} was not found. {keys}".strip())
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
        for topic, text in self._warnings.items():
            if not topic.startswith("asked"):
                warnings.warn(text, EtnWarning, stacklevel=3)

    def _group(self, source: Source) -> str | None:
        path = source.path.absolute()
        if self._options.group_by == "folder":
            return path.name if path.is_dir() else path.parent.name
        if self._options.group_by == "file":
            return (path.with_suffix("") if path.suffix in COMPRESSED_SUFFIXES else path).stem
        return None

    def _plan(self, source: Source, form: Format, frame: Frame) -> _Plan:
        found = candidates(tuple(frame.info), tuple(frame.arrays))
        chosen = dict(found)
        for label, (kind, asked) in self._asked.items():
            if asked.lower() == "none":
                chosen[label] = []
            elif not form.fields:
                store = frame.arrays if label == "forces" else frame.info
                alike = [key for key in store if key.lower() == asked.lower()]
                chosen[label] = [(kind, key) for key in ([asked] if asked in store else alike)]
                if not chosen[label]:
                    keys = _describe_keys([(tuple(frame.info), tuple(frame.arrays))])
                    self._warnings.setdefault(f"asked {label}", keys)
                    if found[label]:
                        self._warnings.setdefault(
                            f"passed over {label}",
                            f"{source.path}, frame {frame.index}: has {found[label][0][1]} but "
                            f"not {asked}; structures like it get no {label}",
                        )
        for label, pattern in _LOOKS_LIKE.items():
            if chosen[label] or label in self._asked or not self._options.require_labels:
                continue
            for key, value in (frame.arrays if label == "forces" else frame.info).items():
                numeric = np.asarray(value).dtype.kind == "f"
                if numeric and pattern.search(key) and not _NOT_A_LABEL.search(key):
                    flag = "virial" if "virial" in key.lower() else label
                    self._warnings.setdefault(
                        f"unknown {key}",
                        f"{source.path}, frame {frame.index}: {key} is not read as the {label}; "
                        f"if it should be, give --{flag}-key {key}",
                    )
        if (
            "energy" not in self._asked
            and ("energy", "energy") in chosen["energy"]
            and not np.array_equal(
                frame.info.get("free_energy", frame.info["energy"]), frame.info["energy"]
            )
        ):
            note = "free_energy differs from energy; with smearing it is the one that matches the forces (--energy-key free_energy)"
            self._notes[note] = None
        taken = {key for options in chosen.values() for _, key in options}
        unused = [c for options in found.values() for c in options if c[1] not in taken]
        if (
            not chosen["energy"]
            and "free_energy" in frame.info
            and ("energy", "free_energy") not in unused
        ):
            unused.append(("energy", "free_energy"))
        return _Plan({label: options for label, options in chosen.items() if options}, unused)

    def _take_labels(
        self, source: Source, form: Format, frame: Frame, plan: _Plan, factors: dict[str, float]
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


def _describe_keys(signatures: Any) -> str:
    info = dict.fromkeys(key for keys, _ in signatures for key in keys)
    arrays = dict.fromkeys(key for _, keys in signatures for key in keys)
    if not info and not arrays:
        return "It holds only elements and positions"
    return (
        f"Keys per frame: {', '.join(info) or 'none'}. Keys per atom: {', '.join(arrays) or 'none'}"
        ". Name the labels with --energy-key, --forces-key, --stress-key or --virial-key"
    )
