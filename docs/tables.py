"""A hook of MkDocs, which fails the build on a table whose rows differ in their cells."""

import logging
import re
from collections.abc import Iterator
from typing import Any


def ragged_rows(markdown: str) -> Iterator[int]:
    """The numbers of the lines that have other cells than their table's header."""
    width, is_code = 0, False
    for number, line in enumerate(markdown.splitlines(), 1):
        is_code ^= line.startswith("```")
        # A bar that is escaped, or stands in code, divides nothing.
        bars = re.sub(r"`[^`]*`|\\\|", "", line).count("|")
        if is_code or not line.startswith("|"):
            width = 0
        elif bars != (width := width or bars):
            yield number


def on_page_markdown(markdown: str, page: Any, **_: Any) -> None:
    for number in ragged_rows(markdown):
        place = f"{page.file.src_uri}, line {number}"
        logging.getLogger("mkdocs").warning("%s: this row does not fit its table's header", place)
