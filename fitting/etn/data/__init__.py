"""Reading, writing and inspecting labelled structures. See docs/data-formats.md."""

from etn.data._labels import Labels, group, labels, origin
from etn.data._read import read
from etn.data._text import decode_text
from etn.data._write import write
from etn.data.inspection._suspicions import label_warnings

__all__ = ["Labels", "decode_text", "group", "label_warnings", "labels", "origin", "read", "write"]
