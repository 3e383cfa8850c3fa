"""Results on stdout: lines, tables and JSON. Text from users' files is never taken for markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from etn.cli.messages import heartbeat, printable


def say(text: str = "", style: str = "") -> None:
    """Print one line to stdout, unwrapped, in a style of `rich`."""
    Console().print(Text(printable(text)), style=style, soft_wrap=True)
    if sys.stdout.isatty():  # or else it may go elsewhere than the progress
        heartbeat.printed()


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str | Text]], text_columns: Sequence[int] = (0,)
) -> None:
    """A table after a blank line. Numbers are set flush right and are never cut."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        if index in text_columns:
            result.add_column(header, overflow="fold")
        else:
            result.add_column(header, justify="right", no_wrap=True)
    for row in rows:
        result.add_row(*(Text(printable(cell)) if isinstance(cell, str) else cell for cell in row))
    say()
    Console().print(result)


def print_json(content: Any) -> None:
    """Print `content` to stdout as indented JSON."""
    print(json.dumps(content, indent=2))


def number(value: float | None, factor: float = 1, decimals: int = 1) -> str:
    """`value` times `factor` as text for a table; "-" for None."""
    if value is None:
        return "-"
    value *= factor
    return f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.1e}"


def count(n: int, noun: str) -> str:
    """A number with its noun, such as "1 atom" or "2,000 atoms"."""
    return f"{n:,} {noun}{'s' * (n != 1)}"
