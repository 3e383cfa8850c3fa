"""The limits that a structure's geometry must keep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from etn.data._source import Frame, Source

MAX_IMAGES = 100_000
IMAGE_RADIUS = 6.0  # Å, a long cutoff
MAX_LENGTH = 1e9  # Å; beyond this, rounding moves an atom by more than 1e-7 Å


def check_geometry(source: Source, frames: Sequence[Frame]) -> None:
    """Refuse coordinates that are not finite and cells that are flat or too thin."""
    if not (np.abs(np.concatenate([frame.positions for frame in frames])) < MAX_LENGTH).all():
        for frame in frames:
            for atom in np.flatnonzero(~(np.abs(frame.positions) < MAX_LENGTH).all(axis=1)):
                cause = f"the position of atom {atom} is not finite or beyond {MAX_LENGTH:g} Å"
                raise source.error(cause, frame.index)
    cells = np.array([frame.cell for frame in frames])
    pbc = np.array([frame.pbc for frame in frames], dtype=bool)
    for i in np.flatnonzero(~(np.abs(cells) < MAX_LENGTH).all(axis=(1, 2))).tolist():
        raise source.error(f"the cell is not finite or beyond {MAX_LENGTH:g} Å", frames[i].index)
    heights = cell_heights(cells, pbc)
    with np.errstate(divide="ignore", over="ignore"):
        images = np.where(pbc, 2 * np.ceil(IMAGE_RADIUS / heights) + 1, 1).prod(axis=1)
    for i in np.flatnonzero(images > MAX_IMAGES).tolist():
        height = heights[i][pbc[i]].min()
        cause = (
            f"the cell is only {height:.2g} Å thick, so a cutoff of {IMAGE_RADIUS:g} Å needs "
            f"{images[i]:.2g} periodic images; the limit is {MAX_IMAGES:,}"
            if height > 0
            else "the structure is periodic, but its cell vectors are missing, zero or parallel"
        )
        raise source.error(cause, frames[i].index)


def cell_heights(cells: np.ndarray, pbc: np.ndarray) -> np.ndarray:
    """(n, 3) spacings of the lattice planes. Vectors that are not periodic play no part."""
    gram = np.where(pbc[:, :, None] & pbc[:, None, :], cells @ cells.transpose(0, 2, 1), np.eye(3))
    j, k = [1, 2, 0], [2, 0, 1]
    areas = gram[:, j, j] * gram[:, k, k] - gram[:, j, k] ** 2
    with np.errstate(all="ignore"):
        squares = np.linalg.det(gram)[:, None] / areas
    return np.sqrt(np.where((areas > 0) & (squares > 0), squares, 0.0))
