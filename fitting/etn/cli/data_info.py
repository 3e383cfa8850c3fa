"""`etn info DATA`: the description of a data set, as a dictionary and on the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from ase import Atoms

_GPA = 160.21766  # per eV/Å³
_MAX_GROUPS = 60
_MAX_PAIRS = 21
_MAX_LISTED = 6


def summary(structures: Sequence[Atoms]) -> dict[str, Any]:
    """Counts, ranges, shortest distances and oddities, ready for JSON."""
    from etn.data.inspection._summary import summarise

    return summarise(structures)


def show(summary: dict[str, Any], console: Console) -> None:
    """Print a summary. Names from the user's files are never taken for markup."""
    partly = summary["structures"] - summary["periodic"] - summary["non_periodic"]
    kinds = {
        "periodic": summary["periodic"],
        "partly periodic": partly,
        "not periodic": summary["non_periodic"],
    }
    _say(
        console,
        f"{_count(summary['structures'], 'structure')} "
        f"({', '.join(f'{n:,} {kind}' for kind, n in kinds.items() if n)}), "
        f"{_count(summary['atoms'], 'atom')}",
        "bold",
    )
    labels = [f"{n:,} with {label}" for label, n in summary["labels"].items()]
    _say(console, ", ".join(labels) if any(summary["labels"].values()) else "No labels")
    elements = summary["elements"].items()
    _table(
        console,
        ["element", "atoms", "structures"],
        [[name, f"{n['atoms']:,}", f"{n['structures']:,}"] for name, n in elements],
    )
    _show_groups(summary, console)
    _show_distances(summary["shortest_distances"], console)
    _show_findings(summary, console)


def _show_groups(summary: dict[str, Any], console: Console) -> None:
    groups = list(summary["groups"].items())
    rows = []
    for name, part in groups[:_MAX_GROUPS] + [("all", summary)] * (len(groups) > 1):
        marks = [
            "-" if not n else label[0].upper() if n == part["structures"] else label[0]
            for label, n in part["labels"].items()
        ]
        low, high = part["energy_range"] or (None, None)
        stress = None if part["stress_max"] is None else part["stress_max"] * _GPA
        numbers = [_number(low, 3), _number(high, 3), _number(part["force_max"], 1)]
        rows.append([name, f"{part['structures']:,}", "".join(marks), *numbers, _number(stress, 1)])
    headers = ["group", "count", "labels", "min E\neV/atom", "max E\neV/atom"]
    _table(console, [*headers, "max |F|\neV/Å", "max |σ|\nGPa"], rows)
    _more(console, len(groups) - _MAX_GROUPS, "group")
    if any(row[2] != row[2].upper() for row in rows):
        _say(console, "Labels in lower case: only some structures have them.", "dim")


def _show_distances(pairs: dict[str, Any], console: Console) -> None:
    seen = {name: pair for name, pair in pairs.items() if pair["distance"] is not None}
    names = sorted(seen, key=lambda name: seen[name]["distance"])[:_MAX_PAIRS]
    rows = [[name, f"{seen[name]['distance']:.3f}", seen[name]["structure"]] for name in names]
    if rows:
        _table(console, ["pair", "shortest, Å", "in"], rows, text_columns=(0, 2))
        _more(console, len(seen) - _MAX_PAIRS, "pair")


def _show_findings(summary: dict[str, Any], console: Console) -> None:
    from etn.data.inspection._summary import PAIR_CUTOFF

    lone = [
        f"{atom['structure']}: {atom['element']}"
        + ("" if atom["energy"] is None else f", {atom['energy']:.4f} eV")
        for atom in summary["isolated_atoms"]
    ]
    if lone:
        _list(console, "Isolated atoms", lone)
    _list(console, "Outliers", [f"{o['structure']}: {o['reason']}" for o in summary["outliers"]])
    _list(console, "Duplicates", [_duplicate(entry) for entry in summary["duplicates"]])

    notes = []
    if unseen := [
        name for name, p in summary["shortest_distances"].items() if p["distance"] is None
    ]:
        listing = ", ".join(unseen[:_MAX_PAIRS]) + ", ..." * (len(unseen) > _MAX_PAIRS)
        notes.append(f"Never within {PAIR_CUTOFF:g} Å, so a fit cannot learn them: {listing}")
    if summary["labels"]["energy"] and not summary["species_energies_determined"]:
        notes.append(
            "The compositions do not vary enough to determine an energy for each element. "
            "A fit works, but its energies hold only for these compositions."
        )
    for note in notes:
        console.print()
        _say(console, note)
    if any(summary["labels"].values()) or summary["warnings"]:
        _list(console, "Doubts about signs and units", summary["warnings"], None, "bold yellow")


def _duplicate(entry: dict[str, Any]) -> str:
    first, second, *others = entry["structures"]
    file, _, frame = second.rpartition(", ")
    text = f"{first} = {frame if first.startswith(file + ', ') else second}"
    if others:
        text += f" and {len(others):,} more"
    if entry["energy_spread"] >= 1e-4:
        text += f"; the energies differ by {1000 * entry['energy_spread']:,.1f} meV/atom"
    return text


def _list(
    console: Console,
    title: str,
    items: list[str],
    limit: int | None = _MAX_LISTED,
    style: str = "bold",
) -> None:
    console.print()
    _say(
        console,
        f"{title}: {len(items):,}" if items else f"{title}: none found",
        style if items else "",
    )
    for item in items[:limit]:
        _say(console, f"  {item}")
    if limit:
        _more(console, len(items) - limit, "")


def _table(
    console: Console,
    headers: list[str],
    rows: Iterable[list[str]],
    text_columns: tuple[int, ...] = (0,),
) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, header in enumerate(headers):
        is_text = i in text_columns
        table.add_column(header, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    console.print()
    console.print(table)


def _more(console: Console, count: int, noun: str) -> None:
    if count > 0:
        what = _count(count, f"more {noun}") if noun else f"{count:,} more"
        _say(console, f"  and {what}; --json lists all", "dim")


def _say(console: Console, text: str, style: str = "") -> None:
    console.print(_text(text), style=style, soft_wrap=True)


def _text(text: str) -> Text:
    return Text("".join(letter if letter.isprintable() else "?" for letter in text))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.2e}"
