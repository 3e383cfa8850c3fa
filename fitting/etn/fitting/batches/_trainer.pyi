import numpy as np
from numpy.typing import ArrayLike, NDArray

_Doubles = NDArray[np.float64]
_Floats = NDArray[np.float32]

class Layout:
    site_size: int
    pair_size: int
    columns: NDArray[np.intp]
    def __init__(self, text: bytes) -> None: ...

class Chunk:
    species: NDArray[np.intp]
    centres: NDArray[np.intp]
    neighbours: NDArray[np.intp]
    def __init__(
        self,
        layout: Layout,
        counts: ArrayLike,
        species: ArrayLike,
        positions: ArrayLike,
        cells: ArrayLike,
        periodic: ArrayLike,
    ) -> None: ...
    def predict(self, sites: _Floats, pairs: _Floats) -> tuple[_Doubles, _Doubles, _Doubles]: ...
    def gradient(
        self,
        sites: _Floats,
        pairs: _Floats,
        by_energies: _Doubles,
        by_forces: _Doubles,
        by_strains: _Doubles,
    ) -> tuple[_Floats, _Floats]: ...
