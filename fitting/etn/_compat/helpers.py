"""Functions of version 0.1's readers and nodes that nothing calls any more."""

from etn.data._source import Source
from etn.data.formats._vasp import Settings
from etn.model.nodes import Features


def is_usable(
    source: Source, index: int, iterations: int, nelm: int | None, unconverged: bool = False
) -> bool:
    """Whether to keep a step that took so many of `nelm` electronic iterations."""
    return Settings(nelm=nelm).accept(source, index, iterations, unconverged)


def input_shapes(node: Features, n_species: int) -> dict[str, tuple[int, ...]]:
    """The extents of the arrays through which features read inputs, without the node's number."""
    specs = node.arrays(0, (node,), n_species)
    return {spec.name.removeprefix("0."): spec.extents for spec in specs if spec.reads_inputs}
