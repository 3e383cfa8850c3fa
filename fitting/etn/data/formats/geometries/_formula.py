"""Chemical formulas as they are typed."""

from __future__ import annotations

import re
from collections import defaultdict

from etn.data._options import ATOMIC_NUMBERS
from etn.data.formats.geometries._atoms import LAST_ELEMENT

_AMOUNT = r"(\d+\.?\d*|\.\d+)?"


def compositions(formula: str) -> list[dict[int, float]]:
    """The amount of each element, in order. CO has two readings, the likelier first."""
    bare = re.sub(r"\([^()]*\)(?![\d.])", lambda match: match[0][1:-1], formula)
    cased = "".join(bare.split())
    spaced = "".join(word.capitalize() for word in bare.split())
    found = []
    is_shouted = bare.isupper() and " " in bare.strip()  # NI O is nickel oxide
    for text in dict.fromkeys((spaced, cased) if is_shouted else (cased, spaced)):
        if re.fullmatch(f"(?:[A-Z][a-z]?{_AMOUNT})+", text):
            amounts: dict[int, float] = defaultdict(float)
            for symbol, amount in re.findall(f"([A-Z][a-z]?){_AMOUNT}", text):
                number = 1 if symbol == "D" else ATOMIC_NUMBERS.get(symbol.lower(), 0)
                amounts[number] += float(amount or 1)
            if all(0 < z <= LAST_ELEMENT and amount > 0 for z, amount in amounts.items()):
                found.append(dict(amounts))
    return found


def is_multiple(counts: dict[int, int], amounts: dict[int, float]) -> bool:
    """Whether atoms are in the proportions of a formula, whose decimals may be rounded."""
    units = sum(counts.values()) / sum(amounts.values())
    slack = 1e-6 if all(amount.is_integer() for amount in amounts.values()) else 0.02
    return all(abs(counts.get(z, 0) / units - amounts.get(z, 0)) < slack for z in counts | amounts)
