"""A potential: its network and coefficients, in memory and as a file."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from numpy.typing import NDArray

from etn import _kernel
from etn._files import PathLike, write_text
from etn.algebra import Irrep, Train
from etn.errors import EtnError
from etn.model.inputs import Input, checked_name, input_rows, input_sizes, reading, typical_rows
from etn.model.network import Network
from etn.model.nodes import (
    MAX_VALUES,
    Basis,
    Dot,
    Features,
    InputMap,
    Join,
    Message,
    Node,
    Pool,
    Tensor,
    array_shapes,
)
from etn.model.shape import Shape
from etn.model.symmetry import multiplicities

Array = NDArray[np.float64]

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An immutable potential. Get one from `etn.fit`, `etn.load` or `Model.random`.

    `arrays` holds the arrays of docs/model-file.md by name, optional ones included.
    `inputs` are what it reads besides the geometry, and `target` names the property that it gives
    in place of an energy.
    """

    elements: tuple[str, ...]
    cutoff: float
    basis: Basis
    nodes: tuple[Node, ...]
    arrays: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    source: str = field(default="the model", kw_only=True)
    inputs: tuple[Input, ...] = field(default=(), kw_only=True)
    target: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        arrays = {name: np.array(values, dtype=float) for name, values in self.arrays.items()}
        for values in arrays.values():
            values.flags.writeable = False
        object.__setattr__(self, "arrays", MappingProxyType(arrays))

    def __repr__(self) -> str:
        return (
            f"<etn.Model {' '.join(self.elements)}, cutoff {self.cutoff:g} Å,"
            f" {self.n_parameters} parameters>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return parse, (self.text().encode(), self.source)

    @classmethod
    def random(
        cls,
        elements: Sequence[str],
        shape: Shape | Network,
        cutoff: float = 5.0,
        seed: int | None = 0,
        *,
        inputs: Sequence[Input] = (),
        arrangement: str = "pair",
    ) -> Model:
        """A model with random coefficients, of a size that keeps energies of the order of eV."""
        symbols = tuple(symbol.capitalize() for symbol in elements)
        if not symbols or isinstance(elements, str):
            raise EtnError("elements must be a list of symbols, such as ['Mo', 'W']")
        nodes = reading(shape.nodes(), inputs, arrangement)
        rng = np.random.default_rng(seed)
        arrays = {}
        for name, extents in checked_shapes(nodes, len(symbols)).items():
            fan_in = math.prod(extents[1:] if len(extents) < 3 or ".B" in name else extents[:2])
            arrays[name] = rng.normal(size=extents) / math.sqrt(1 if ".A" in name else fan_in)
        model = cls(
            symbols,
            float(cutoff),
            Basis(0.2 * cutoff, 0.25, 2),
            nodes,
            arrays,
            inputs=tuple(inputs),
        )
        model._potential  # noqa: B018 - the kernel's parser checks elements and cutoff
        return model

    @property
    def n_parameters(self) -> int:
        """The independent coefficients, with one energy per element."""
        counts = multiplicities(self.nodes, len(self.elements))
        return sum(int(np.count_nonzero(count)) for count in counts.values())

    @property
    def lone_energies(self) -> dict[str, float]:
        """The energy of a lone atom of each element, in eV."""
        return dict(zip(self.elements, self.arrays["lone_energy"].tolist(), strict=True))

    @property
    def network(self) -> Network:
        """Its nodes, to draw or to fit again."""
        return Network(self._without_inputs().nodes)

    def predict(self, atoms: Atoms) -> float:
        """The model's target for a structure; or its energy, if it has no target."""
        if self.target and not len(atoms):
            raise EtnError(f"a structure without atoms has no {self.target}")
        (total,), *_ = self._lists(atoms).evaluate(self._potential, derivatives=False)
        return float(total) / (len(atoms) if self.target else 1)

    def text(self) -> str:
        """The content of the model's file."""
        return "".join(f"{line}\n" for line in self._lines())

    def save(self, path: PathLike) -> None:
        """Write a .etn file, atomically."""
        self._potential  # noqa: B018 - never write a file that cannot be read
        write_text(path, self.text())

    def train(self) -> Train:
        """The cores, for `etn.algebra`."""
        from etn.model.train import to_train

        return to_train(self)

    def with_train(self, train: Train) -> Model:
        """The model with other cores on the same features. It has no extrapolation grade."""
        from etn.model.train import replace_train

        return replace_train(self, train)

    def compress(
        self, structures: Sequence[Atoms], tolerance: float = 0.0, max_rank: int | None = None
    ) -> Model:
        """The model with its bonds truncated where that matters least on these structures.

        `tolerance` is relative to the size of the network's result, and `max_rank` applies to each
        irrep of each bond. A short fit with `start_from` recovers accuracy, and adds a grade.
        """
        from etn.model.train import compress

        return compress(self, structures, tolerance, max_rank)

    def _lists(self, *structures: Atoms) -> _kernel.Structures:
        """Structures as the kernel takes them."""
        lists = _kernel.Structures(self.cutoff, sum(item.width for item in self.inputs))
        for atoms in structures:
            self._add(lists, atoms)
        return lists

    def _add(self, lists: _kernel.Structures, atoms: Atoms, rows: Array | None = None) -> None:
        rows = input_rows(self.inputs, atoms) if rows is None else rows
        lists.add(atoms.positions, self._species(atoms), atoms.cell.array, atoms.pbc, rows)

    def _without_inputs(self) -> Model:
        """The model with every input fixed at its typical value."""
        if not self.inputs:
            return self
        nodes = tuple(replace(n, reads=None) if isinstance(n, Features) else n for n in self.nodes)
        kept = array_shapes(nodes, len(self.elements))
        arrays = {k: v for k, v in self.arrays.items() if k in kept or not k[0].isdigit()}
        return replace(self, nodes=nodes, arrays=arrays, inputs=())

    def _require_energy(self) -> None:
        if self.target:
            raise EtnError(f"{self.source} gives {self.target}, not an energy: use Model.predict")

    def _lone_network(self, parameters: Array | None = None) -> Array:
        """The bare network's result for a lone atom of each species."""
        atoms, typical = self._lists(), typical_rows(self.inputs, 1)
        for species in range(len(self.elements)):
            atoms.add(np.zeros((1, 3)), [species], np.zeros((3, 3)), [0, 0, 0], typical)
        bare = self._potential.bare(self._parameters() if parameters is None else parameters)
        return atoms.evaluate(bare, derivatives=False)[0]

    def _lines(self) -> Iterator[str]:
        yield f"# DATE: {datetime.date.today().isoformat()} UNITS: metal"
        yield f"etn {FORMAT_VERSION}"
        for note in self.notes:
            for line in note.encode(errors="replace").decode().splitlines() or [""]:
                yield f"note {line}"
        yield f"elements {' '.join(self.elements)}"
        yield f"cutoff {float(self.cutoff)!r}"
        inner, warp, power = self.basis
        yield f"basis chebyshev {float(inner)!r} {float(warp)!r} {power}"
        yield from (f"input {item}" for item in self.inputs)
        if self.target:
            yield f"target {checked_name(self.target)}"
        for index, node in enumerate(self.nodes):
            yield f"node {index} {node}"
        for name, values in self.arrays.items():
            yield f"array {name} {' '.join(map(str, values.shape))}"
            flat = values.ravel().tolist()
            for start in range(0, len(flat), 4):
                yield " ".join(map(repr, flat[start : start + 4]))
        yield "end"

    @cached_property
    def _potential(self) -> _kernel.Potential:
        return _kernel.Potential(self.text().encode(), self.source)

    def _with(self, arrays: Mapping[str, Array]) -> Model:
        """A copy with some arrays replaced or added."""
        return replace(self, arrays={**self.arrays, **arrays})

    def _parameters(self) -> Array:
        names = array_shapes(self.nodes, len(self.elements))
        return np.concatenate([self.arrays[name].ravel() for name in names])

    @cached_property
    def _species_by_number(self) -> NDArray[np.intc]:
        table = np.full(len(chemical_symbols), -1, np.intc)
        table[[atomic_numbers[symbol] for symbol in self.elements]] = range(len(self.elements))
        return table

    def _species(self, atoms: Atoms) -> NDArray[np.intc]:
        """The index of each atom's element."""
        species = self._species_by_number[atoms.numbers]
        if len(species) and species.min() < 0:
            index = int(species.argmin())
            raise EtnError(
                f"atom {index} is {atoms.symbols[index]}, but {self.source} has only"
                f" {' '.join(self.elements)}"
            )
        return species


def checked_shapes(nodes: Sequence[Node], n_species: int) -> dict[str, tuple[int, ...]]:
    """`array_shapes`, unless they are beyond the limit of a model file."""
    shapes = array_shapes(nodes, n_species)
    if sum(map(math.prod, shapes.values())) > MAX_VALUES:
        raise EtnError(f"this shape has more parameters than the limit of {MAX_VALUES:,}")
    return shapes


def split_parameters(
    parameters: NDArray[Any], shapes: Mapping[str, Sequence[int]]
) -> dict[str, NDArray[Any]]:
    """Views of a parameter vector, by the name of each array."""
    arrays, start = {}, 0
    for name, extents in shapes.items():
        size = math.prod(extents)
        arrays[name] = parameters[start : start + size].reshape(extents)
        start += size
    return arrays


def parse(text: bytes, source: str) -> Model:
    """Read a model with the kernel's parser."""
    potential = _kernel.Potential(text, source)
    content = potential.content()
    arrays = split_parameters(content["parameters"], dict(content["arrays"]))
    n = len(content["elements"])
    optional = {
        "shortest": (n, n),
        "core.distance": (n, n, 2),
        "core.density": (n, 2),
        "core.energy": (n,),
        "grade": (n, -1),
    }
    arrays |= {k: content[k].reshape(shape) for k, shape in optional.items() if content[k].size}
    inputs = tuple(Input(*item) for item in content["inputs"])
    model = Model(
        tuple(content["elements"]),
        content["cutoff"],
        Basis(*content["basis"]),
        tuple(_node(index, node, inputs) for index, node in enumerate(content["nodes"])),
        arrays,
        tuple(content["notes"]),
        source=source,
        inputs=inputs,
        target=content["target"],
    )
    model.__dict__["_potential"] = potential
    return model


def _node(index: int, node: dict[str, Any], inputs: Sequence[Input]) -> Node:
    kind = node["kind"]
    if kind == "features":
        radial, species, channels = (tuple(node[key]) for key in ("radial", "species", "channels"))
        reads = InputMap(node["arrangement"], node["input_rank"], *input_sizes(inputs))
        options = node["factors"], node["bias"], reads if reads.arrangement else None
        return Features(radial, species, channels, *options)
    sources = tuple(i for i in (node["x"], node["y"]) if i >= 0)
    space = {Irrep(l, -1 if odd else 1): n for l, odd, n in node["space"]}
    if kind == "dot":
        return Dot(sources)
    if kind == "message":
        return Message(sources, space, node["n_kernel"])
    if kind in ("join", "pool"):
        return (Join if kind == "join" else Pool)(sources, space)
    return Tensor(sources, space, None if node["owner"] == index else node["owner"])


def shipped_potentials() -> dict[str, Path]:
    """The potentials that come with the package, by file name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "potentials"
    if not folder.is_dir():  # a checkout
        folder = package.parents[1] / "potentials"
    return {path.name: path for path in sorted(folder.glob("*.etn"))}


def load(path: PathLike) -> Model:
    """Read a .etn file. A bare name that is no file here may be that of a shipped potential."""
    name = os.fspath(path)
    if not os.path.isfile(name) and not os.path.dirname(name):
        shipped = shipped_potentials()
        name = os.fspath(shipped.get(name) or shipped.get(f"{name}.etn") or name)
    return parse(_kernel.read_model_file(name), name)
