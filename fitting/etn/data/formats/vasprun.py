"""VASP's vasprun.xml.

Each step is parsed by itself, so that the file of a killed job, which is not valid XML, yields
its finished steps. Energy and stress follow the conventions of OUTCAR.
"""

from __future__ import annotations

import re
from xml.etree import ElementTree

import numpy as np

from etn.data._keys import volume
from etn.data._options import KBAR
from etn.data._source import PERIODIC, Frame, Source
from etn.data._text import to_float, to_floats
from etn.data.formats.outcar import is_usable

_CLIPPED_SYMBOLS = {"r": "Zr", "X": "Xe"}  # by some versions of VASP
_BULKY = ("projected", "eigenvalues", "dos")


def read(source: Source) -> list[Frame]:
    head, *steps = source.text(strict=False).split("<calculation>")
    if not steps:
        if "</modeling>" not in head:
            source.cut_short(0)
        return []
    try:
        atoms = _element(head, "atominfo").findall("array[@name='atoms']/set/rc")
        symbols = [(atom.findtext("c") or "").strip() for atom in atoms]
        parameters = head[max(head.find("<parameters>"), 0) :]
        nelm, pressure = _parameter(parameters, "NELM"), _parameter(parameters, "PSTRESS")
    except (ValueError, ElementTree.ParseError) as error:
        raise source.error(f"the header is damaged: {error}") from None
    numbers = source.elements([_CLIPPED_SYMBOLS.get(symbol, symbol) for symbol in symbols], 0)
    frames = []
    for index, text in enumerate(steps):
        body, closed, rest = text.partition("</calculation>")
        if "<atominfo>" in text:
            raise source.error("a second run begins here; keep each in its own file", index)
        if not closed:
            source.cut_short(index)
            continue
        iterations = body.count("<scstep>")
        if not iterations or 'name="forces"' in rest:
            source.note("only DFT steps are read, not those of VASP's force field")
        if not iterations or not is_usable(
            source, index, iterations, None if nelm is None else int(nelm)
        ):
            continue
        try:
            frames.append(_frame(body, numbers, (pressure or 0.0) * KBAR, index))
        except (ValueError, ElementTree.ParseError) as error:
            if "***" not in str(error):
                raise source.error(error, index) from None
            source.leave_out(index, "a number overflowed its field and is printed as ****")
    return frames


def _element(text: str, tag: str) -> ElementTree.Element:
    start, stop = text.find(f"<{tag}>"), text.find(f"</{tag}>")
    if not 0 <= start < stop:
        raise ValueError(f"<{tag}> is missing")
    return ElementTree.fromstring(f"{text[start:stop]}</{tag}>")


def _parameter(text: str, name: str) -> float | None:
    match = re.search(rf'name="{name}"\s*>\s*([-+.\d]{{1,20}})\s*<', text)
    return to_float(match[1]) if match else None


def _frame(body: str, numbers: np.ndarray, pressure: float, index: int) -> Frame:
    for tag in _BULKY:
        start, stop = body.find(f"<{tag}>"), body.rfind(f"</{tag}>")
        if 0 <= start < stop:
            body = body[:start] + body[stop + len(tag) + 3 :]
    step = ElementTree.fromstring(f"<calculation>{body}</calculation>")
    cell = _vectors(step, "structure/crystal/", "basis", 3)
    scaled = _vectors(step, "structure/", "positions", len(numbers))
    energy = step.findtext("energy/i[@name='e_fr_energy']")
    if cell is None or scaled is None or energy is None:
        raise ValueError("the step lacks its structure or its energy")
    # Here, unlike in OUTCAR, the energy includes the term pV of PSTRESS.
    info: dict[str, object] = {"energy": to_float(energy.strip()) - pressure * volume(cell)}
    if (stress := _vectors(step, "", "stress", 3)) is not None:
        info["stress"] = -KBAR * stress
    forces = _vectors(step, "", "forces", len(numbers))
    arrays = {} if forces is None else {"forces": forces}
    return Frame(index, numbers.copy(), scaled @ cell, cell, PERIODIC, info, arrays)


def _vectors(step: ElementTree.Element, parent: str, name: str, rows: int) -> np.ndarray | None:
    array = step.find(f"{parent}varray[@name='{name}']")
    if array is None:
        return None
    try:
        text = re.sub(r"(?<=\d)-", " -", " ".join(array.itertext()))
        if "***" in text:
            raise ValueError("*** is not a number")
        return to_floats(text.split(), 3 * rows).reshape(rows, 3)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
