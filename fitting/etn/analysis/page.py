"""Reports as one HTML file, which loads nothing and runs no script."""

from __future__ import annotations

import base64
import tempfile
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from etn._files import PathLike, require_writable, write_text
from etn._version import __version__
from etn.analysis.batches import UNITS
from etn.analysis.comparison import Compared, summarise
from etn.errors import EtnError
from etn.model import Model
from etn.teaching._names import NamedCalculator


def require_page(path: PathLike) -> None:
    """Fail now, before long work, if no report could be saved under this name."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise EtnError(f"{path}: end the name of a report in .html")
    require_writable(path)


def figure_of(value: float | None, factor: float = 1.0) -> str:
    """Three digits, or "-" for None."""
    return "-" if value is None else f"{float(f'{value * factor:.3g}'):g}"


class Page:
    """Every text that it is given is escaped."""

    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [_element("h1", title)]

    def heading(self, text: str) -> None:
        """Begin a section."""
        self._parts.append(_element("h2", text))

    def text(self, text: str, good: bool | None = None) -> None:
        """A paragraph, which stands out if it is known to be good or bad news."""
        self._parts.append(_element("p", text, {True: "good", False: "bad", None: ""}[good]))

    def code(self, text: str) -> None:
        """Lines to copy."""
        self._parts.append(_element("pre", text))

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[Any]], texts: int = 1) -> None:
        """The first `texts` columns are set flush left."""

        def row(tag: str, cells: Sequence[Any]) -> str:
            inner = (_element(tag, str(c), "text" * (k < texts)) for k, c in enumerate(cells))
            return f"<tr>{''.join(inner)}</tr>"

        self._parts += ["<table>", row("th", headers), *(row("td", r) for r in rows), "</table>"]

    def picture(self, description: str, draw: Callable[[Path], None]) -> None:
        """`draw` saves it under the path that it is given."""
        with tempfile.TemporaryDirectory() as folder:
            draw(path := Path(folder, "picture.png"))
            content = base64.b64encode(path.read_bytes()).decode()
        self._parts.append(
            f'<img alt="{escape(description)}" src="data:image/png;base64,{content}">'
        )

    def errors(self, model: Model | NamedCalculator, compared: Sequence[Compared]) -> None:
        """The table of errors by group, the parity plots, and the worst structures."""
        from etn.analysis.plots import plot_errors

        summary = summarise(model, compared, worst=3)
        groups = list(summary["groups"].items())
        columns = list(zip(("energy", "force", "stress"), UNITS.values(), strict=True))
        errors = [
            [name, part["structures"], *(figure_of(part[f"{k}_rmse"], u[4]) for k, u in columns)]
            for name, part in [*groups * (len(groups) > 1), ("all", summary)]
        ]
        self.table(["group", "structures", *(f"{k} RMSE, {u[3]}" for k, u in columns)], errors)
        if zero := summary["other_zero"]:
            self.text(
                f"The energies count from another zero, by about {zero['offset']:+.3f} eV/atom."
                f" Without that, their RMSE is {figure_of(zero['energy_rmse'], 1000)} meV/atom."
            )
        self.picture("Parity plots", lambda path: plot_errors(path, compared, ""))
        if worst := summary["worst"]["force"]:
            rows = ([item["structure"], figure_of(item["error"], 1000)] for item in worst)
            self.table(["the worst structures", "force RMSE, meV/Å"], rows)

    def save(self, path: PathLike) -> None:
        """Write it atomically."""
        frame = Template(Path(__file__).with_suffix(".html").read_text("utf-8"))
        parts = {"title": escape(self._title), "body": "\n".join(self._parts)}
        text = frame.substitute(parts, version=__version__)
        write_text(path, text.encode("utf-8", "replace").decode())


def write_test_report(
    path: PathLike, model: Model | NamedCalculator, compared: Sequence[Compared], title: str
) -> None:
    """The page of `etn test`."""
    page = Page(title)
    page.heading("Errors")
    page.errors(model, compared)
    if grades := [float(item.grades.max()) for item in compared if item.grades is not None]:
        page.text(
            f"{sum(grade > 1 for grade in grades)} of {len(grades)} structures lie beyond the"
            f" training data, with a grade above 1. The largest grade is {figure_of(max(grades))}."
        )
    page.heading("The model")
    if isinstance(model, Model):
        size = f"a cutoff of {model.cutoff:g} Å and {model.n_parameters} parameters"
        notes = f"{' '.join(model.elements)}, with {size}.", *model.notes
    else:
        notes = f"The teacher {model.name}.", *model.credits
    for note in notes:
        page.text(note)
    page.save(path)


def _element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"
