"""Everything about a fit that does not depend on the shape: its data, spread over the team."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etn.errors import EtnError
from etn.fitting.finishing.core import with_core
from etn.fitting.finishing.grade import with_grade
from etn.fitting.objective import guards
from etn.fitting.objective.bounds import Bound, BoundGroup, bound_groups
from etn.fitting.objective.centring import needs_biases
from etn.fitting.objective.coordinates import Coordinates
from etn.fitting.objective.loss import Objective
from etn.fitting.plan import Plan
from etn.fitting.presets import propose_cutoff
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection, collect
from etn.fitting.training_set.collection import Source as Source
from etn.fitting.training_set.collection import structures_of as structures_of
from etn.fitting.training_set.dataset import Dataset, Sample
from etn.fitting.training_set.limits import FADE_DISTANCES, measure_limits
from etn.fitting.training_set.moments import Moments, measure_moments
from etn.fitting.training_set.outline import Outline, outline_of
from etn.fitting.training_set.samples import label_weights
from etn.fitting.training_set.splitting import deal
from etn.model.inputs import reading
from etn.model.model import Model
from etn.model.nodes import Basis, Features, Message, Node, is_local

# For one element and for several, whose bonds span a wider range. More warp resolves short bonds
# better, but is wilder below the shortest that the data have.
DEFAULT_WARPS = 0.0, 0.25
# From a power of 3 on, the bulk modulus does not jump where a shell of atoms enters the cutoff.
DEFAULT_POWER = 3


def default_basis(settings: Settings, shortest: float, n_species: int) -> Basis:
    """One whose polynomials stay tame down to where the core takes over from the shortest bond."""
    warp = DEFAULT_WARPS[n_species > 1] if settings.warp is None else settings.warp
    return Basis(FADE_DISTANCES[0] * shortest, warp, settings.envelope_power or DEFAULT_POWER)


class Problem:
    """Data at one cutoff, ready for any network.

    Args:
        data, valid: Read on rank 0 only. `data` may be a `Collection`, which holds both.
        parent: The model to start from.
        plan: What the scout found. Without its scales there are no guards.
        basis: In place of the parent's, or of one that suits the data.
    """

    def __init__(
        self,
        data: Source,
        valid: Source,
        settings: Settings,
        team: Team,
        parent: Model | None = None,
        *,
        plan: Plan | None = None,
        basis: Basis | None = None,
    ) -> None:
        settings = settings.for_target(parent.target if parent else None)
        self.team = team
        collection = team.on_root(
            lambda: (
                data.counted()
                if isinstance(data, Collection)
                else collect(data, valid, settings, parent)
            )
        )
        self.cutoff = team.from_root(lambda: _cutoff(collection, settings, parent))
        self.settings = replace(settings, cutoff=self.cutoff)
        self.outline: Outline = team.from_root(
            lambda: outline_of(collection, settings, self.cutoff)
        )
        self.elements, self.inputs = self.outline.elements, self.outline.inputs
        self.baseline, self.pinned = self.outline.baseline, self.outline.pinned
        self.fingerprint = self.outline.fingerprint
        self.parent_digest = _digest(parent)
        self.train = self._dataset(collection.train if collection else [])
        self.valid = self._dataset(collection.held if collection else [])

        basis = basis or (parent.basis if parent else None)
        power = (basis or default_basis(settings, 0.0, 1)).power
        self.limits = measure_limits(self.train, self.valid, power, parent)
        shortest = float(self.limits.shortest.min())
        self.basis = basis or default_basis(settings, shortest, len(self.elements))
        if not parent:
            self.settings = replace(self.settings, warp=self.basis.warp, envelope_power=power)

        weight = guards.PIN_WEIGHT * max(label_weights(settings))
        self.guards = self._dataset([guards.lone_atom(*pin, weight) for pin in self.pinned.items()])
        self.bounds: list[BoundGroup] = []
        plan = plan or Plan()
        self._rough_loss = plan.rough_loss
        if plan.scales is not None and settings.core:
            bounds = guards.guards(self.outline, self.limits, np.array(plan.scales))
            self.bounds = bound_groups(bounds, self.elements, self.cutoff, team, self.inputs)
        self._moments: dict[object, Moments] = {}

    def adapted(self, nodes: tuple[Node, ...]) -> tuple[Node, ...]:
        """A network as it is fitted: reading the inputs, and with biases if centring needs them."""
        if needs_biases(nodes):
            nodes = tuple(replace(n, bias=True) if isinstance(n, Features) else n for n in nodes)
        return reading(nodes, self.inputs, self.settings.arrangement, self.settings.input_rank)

    def coordinates(self, nodes: tuple[Node, ...]) -> Coordinates:
        """Those in which this network is well conditioned on the training set."""
        moments = {}
        for within, radial in _radial_counts(nodes).items():
            if within is not None and not self.basis.inner < within <= self.cutoff:
                raise EtnError(
                    f"shape: within must lie above {self.basis.inner:.2f} Å and not beyond the"
                    f" cutoff of {self.cutoff:g} Å, and {within:g} does not"
                )
            if (within, radial) not in self._moments:
                measured = measure_moments(self.train, self.basis, radial, within)
                self._moments[within, radial] = measured
            moments[within] = self._moments[within, radial]
        template = Model(
            self.elements,
            self.cutoff,
            self.basis,
            nodes,
            {},
            inputs=self.inputs,
            target=self.settings.target,
        )
        return Coordinates(template, moments, self.baseline)

    def objective(self, nodes: tuple[Node, ...]) -> Objective:
        """What a fit of this network minimises."""
        return self.objective_in(self.coordinates(nodes))

    def objective_in(self, coordinates: Coordinates) -> Objective:
        """The same in given coordinates."""
        ridge, offset = self.settings.ridge, self.settings.pressure_offset
        return Objective(
            coordinates, self.train, ridge, self.guards, offset, self.bounds, self._rough_loss
        )

    def with_validation_trained(self) -> Problem:
        """The problem whose training set has the validation data too."""
        whole = copy.copy(self)
        whole.train, whole.valid = self.train.joined(self.valid), self._dataset([])
        return whole

    def with_bounds(self, more: Sequence[Bound]) -> Problem:
        """The problem with these bounds too, and with no validation data to judge its steps."""
        bounded = copy.copy(self)
        groups = bound_groups(more, self.elements, self.cutoff, self.team, self.inputs)
        bounded.bounds, bounded.valid = self.bounds + groups, self._dataset([])
        return bounded

    def finish(self, model: Model, graded: bool = False) -> Model:
        """Add all that a fitted network needs to be used; if `graded`, the grade in any case."""
        model = self.with_core(model)
        graded = (graded or self.settings.grade) and is_local(model.nodes)
        return with_grade(model, self.train) if graded else model

    def with_core(self, model: Model) -> Model:
        """The same, less the grade."""
        lone = [self.pinned.get(symbol, energy) for symbol, energy in model.lone_energies.items()]
        shortest = np.where(np.isfinite(self.limits.shortest), self.limits.shortest, 0.0)
        model = model.with_arrays({"lone_energy": np.array(lone), "shortest": shortest})
        return with_core(model, self.limits, self.outline.cells) if self.settings.core else model

    def _dataset(self, samples: Sequence[Sample]) -> Dataset:
        """From rank 0's samples."""
        share = self.team.scatter(deal(samples, self.team.size))
        return Dataset(share, self.elements, self.cutoff, self.team, self.inputs)


def _cutoff(collection: Collection, settings: Settings, parent: Model | None) -> float:
    if parent and settings.cutoff not in (None, parent.cutoff):
        raise EtnError(f"{parent.source}: a fit from it keeps its cutoff of {parent.cutoff:g} Å")
    return parent.cutoff if parent else settings.cutoff or propose_cutoff(collection.train)


def _radial_counts(nodes: Sequence[Node]) -> dict[float | None, tuple[int, ...]]:
    """For each value of `within`, the most radial functions that any node has for each l."""
    counts: dict[float | None, list[int]] = {}
    for node in nodes:
        if isinstance(node, Features | Message):
            own = (node.radial,) if isinstance(node, Message) else node.radial
            most = counts.setdefault(getattr(node, "within", None), [])
            most[: len(own)] = [max(n, *most[l : l + 1], 1) for l, n in enumerate(own)]
    return {within: tuple(most) for within, most in counts.items()}


def _digest(parent: Model | None) -> str:
    """Tells models apart, whatever its name and notes."""
    if parent is None:
        return "none"
    found = hashlib.sha256(f"{parent.elements}{[*map(str, parent.nodes)]}".encode())
    found.update(parent.parameters().tobytes())
    return found.hexdigest()
