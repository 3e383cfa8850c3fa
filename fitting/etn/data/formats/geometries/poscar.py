"""VASP's POSCAR and CONTCAR, and the frames of an XDATCAR."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from etn.data._source import Frame, Source
from etn.data._text import beside, decode_data, ends_inside_number, shorten
from etn.data.formats.geometries import _atoms
from etn.data.formats.geometries._formula import compositions, is_multiple

_NUMBER = re.compile(r"[-+−]?\.?\d")


def read(source: Source) -> list[Frame]:
    """The title is a comment, unless nothing else names the elements."""
    lines = source.lines()
    rows = [re.split("[!#]", line)[0].replace(",", " ").split() for line in lines] + [[]] * 9
    frames: list[Frame] = []
    at = 0
    while not frames or any("configuration" in line.lower() for line in lines[at : at + 12]):
        if not frames or "configuration" not in lines[at].lower():
            title = lines[at]
            cell, scale, names, counts, at = _header(source, rows, at)
        at += "".join(rows[at]).lower().startswith("s")  # selective dynamics
        if rows[at] and _NUMBER.match(rows[at][0]):
            raise source.error("expected Direct or Cartesian", line=at)
        is_cartesian, first = "".join(rows[at]).lower().startswith(("c", "k")), at + 1
        at = first + sum(counts)
        sites = rows[first:at]
        if len(sites) < sum(counts) or not all(sites):
            found = next((i for i, row in enumerate(sites) if not row), len(sites))
            raise source.error(f"it counts {sum(counts)} atoms, but has {found} positions")
        table = np.array([source.floats(rows[i][:3], 3, None, i) for i in range(first, at)])
        if at == len(lines) and ends_inside_number([" ".join(row) for row in sites]):
            source.caution("the last number is shorter than the others; is the file cut short?")
        if not frames:  # a label may be written as a comment
            words = [re.sub("[!#]", " ", line).split() for line in lines[first:at]]
            species = _species(source, title, names, counts, words)
        atoms = species.copy()
        if len(atoms) != len(table):
            raise source.error("the number of atoms changes", len(frames))
        atoms.cell, atoms.pbc = cell, True
        atoms.positions = table * scale if is_cartesian else table @ cell
        frames.append(_atoms.frame(atoms, len(frames)))
    if len(rows[at]) >= 3 and all(map(_NUMBER.match, rows[at][:3])):
        source.caution(f"more positions follow its {sum(counts)} atoms, and are not read")
    return frames


def _header(
    source: Source, rows: list[list[str]], top: int
) -> tuple[np.ndarray, np.ndarray, list[str], list[int], int]:
    """The cell, its scale, the species if they are named, their counts, and the next line."""
    words = rows[top + 1][:3]
    words = words if len(words) == 3 and all(map(_NUMBER.match, words)) else words[:1]
    scale = source.floats(words, len(words) or 1, None, top + 1)
    cell = np.array([source.floats(rows[i][:3], 3, None, i) for i in range(top + 2, top + 5)])
    if len(scale) == 1 and scale[0] < 0:  # a volume
        scale = np.cbrt(-scale / abs(np.linalg.det(cell)))
    at, names, counts = top + 5, list[str](), list[int]()
    while rows[at] and not _NUMBER.match(rows[at][0]) and at < top + 9:  # long lists are wrapped
        names += [word.partition("/")[0] for word in rows[at]]
        at += 1
    while rows[at] and rows[at][0].isdecimal() and (not counts or len(counts) < len(names)):
        numeric = next((i for i, word in enumerate(rows[at]) if not word.isdecimal()), None)
        counts += [source.atom_count(word, None, at) for word in rows[at][:numeric]]
        at += 1
    if not sum(counts):
        raise source.error("expected the number of atoms of each species", line=top + 5)
    if names and len(names) != len(counts):
        raise source.error(f"it names {len(names)} species, but counts {len(counts)}", line=top + 5)
    return cell * scale, scale, names, counts, at


def _species(
    source: Source, title: str, names: list[str], counts: list[int], sites: list[list[str]]
) -> Atoms:
    """By the line of species, the type map, a POTCAR, labels after the positions, or the title."""
    tags = [next((w for w in row[3:] if w.strip(".").upper() not in "TF"), "") for row in sites]
    tagged = list(map(_atoms.spelt, tags))
    potcar = beside(source.path, "POTCAR")
    potentials = [name for name, _ in potcar_entries(decode_data(potcar))] if potcar else []
    listed = [z for name in potentials for z in _atoms.readings(name)[:1]]
    if names:
        atoms = _atoms.of_species(source, np.repeat(distinct(names), counts).tolist())
        if listed and listed != _atoms.of_species(source, names).numbers.tolist():
            source.caution(
                f"its species {' '.join(names)} are used, but VASP would take those of the POTCAR"
                f" beside it, {' '.join(potentials)}"
            )
        if all(tagged) and tagged != atoms.numbers.tolist():
            source.caution("the labels after the positions contradict the species, which are used")
        return atoms
    types = np.repeat(np.arange(1, len(counts) + 1), counts)
    if source.options.elements_by_type(1):
        return Atoms(source.elements_of_types(types, 1, 0))
    if len(listed) == len(counts):
        source.note("the elements are those of the POTCAR beside it")
        return Atoms(np.repeat(listed, counts))
    if all(tagged):
        source.note("the elements are those of the labels after the positions")
        return _atoms.of_species(source, tags)
    if (numbers := _of_title(title, counts)) is None:
        raise source.error(
            f"it has no line of species, and the title {shorten(title)} does not tell the"
            f" {len(counts)} elements; name them in order, like --type-map Mo,W"
        )
    symbols = ",".join(chemical_symbols[z] for z in numbers)
    source.caution(
        f"it has no line of species, so the elements are a guess from the title: {symbols}."
        " State them so with --type-map"
    )
    return Atoms(np.repeat(numbers, counts))


def _of_title(title: str, counts: list[int]) -> list[int] | None:
    """The words that are symbols, or else the one formula that fits the counts."""
    words = re.findall(r"[A-Za-z][A-Za-z\d]*", title)
    symbols = [word for word in words if word in chemical_symbols[1 : _atoms.LAST_ELEMENT + 1]]
    if len(symbols) == len(counts):
        return [chemical_symbols.index(symbol) for symbol in symbols]
    fitting = set()
    for text in [title, *words]:
        for amounts in compositions(text):
            has_case = text != text.lower() or text == title
            totals = Counter(dict(zip(amounts, counts, strict=False)))
            if has_case and len(amounts) == len(counts) and is_multiple(totals, amounts):
                fitting.add(tuple(amounts))
    return list(fitting.pop()) if len(fitting) == 1 else None


def distinct(names: list[str]) -> list[str]:
    """A species that is listed twice has two sublattices: Fe Fe O become Fe1 Fe2 O."""
    return [
        f"{chemical_symbols[z[0]]}{names[: i + 1].count(name)}"
        if names.count(name) > 1 and (z := _atoms.readings(name))
        else name
        for i, name in enumerate(names)
    ]


def potcar_entries(text: str) -> list[tuple[str, str]]:
    """The name, such as Fe_pv, and the text of each potential in a POTCAR."""
    entries = []
    for entry in re.findall(r"(?s).*?End of Dataset[^\n]*\n?|.+", text):
        places = r"TITEL *= *\S+ +(\S+)", r"\A\s*(?:PAW\S*|US) +(\S+)", r"VRHFIN *= *([A-Za-z]+)"
        if title := next(filter(None, (re.search(place, entry) for place in places)), None):
            entries.append((title[1], entry))
    return entries
