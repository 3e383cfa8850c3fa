"""ASE's .traj files."""

from __future__ import annotations

import io

from ase.io.trajectory import TrajectoryReader

from etn.data._source import Frame, Source
from etn.data._text import read_bytes
from etn.data.formats._from_ase import frame_of


def read(source: Source) -> list[Frame]:
    """The whole frames of the file."""
    content = io.BytesIO(read_bytes(source.path))
    # On a damaged file, ASE raises exceptions of any kind.
    try:
        trajectory = TrajectoryReader(content)
    except Exception as error:
        raise source.error(f"not an ASE trajectory, or cut short ({error})") from None
    frames = []
    for index in range(len(trajectory)):
        try:
            atoms = trajectory[index]
        except Exception as error:
            if index < len(trajectory) - 1:
                raise source.error(f"damaged or cut short ({error})", index) from None
            source.cut_short(index)
        else:
            frames.append(frame_of(source, atoms, index))
    return frames
