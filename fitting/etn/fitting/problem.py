"""Everything about a fit that does not depend on the shape: its data, spread over the team."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from etn.data import label_warnings, read
from etn.errors import EtnError, EtnWarning
from etn.fitting import guards, safeguards
from etn.fitting.coordinates import Coordinates, needs_biases
from etn.fitting.dataset import Dataset, Sample
from etn.fitting.inputs import fitted_inputs
from etn.fitting.objective import Objective
from etn.fitting.presets import propose_cutoff
from etn.fitting.references import baseline_energies, pinned_energies
from etn.fitting.samples import deal, label_weights, make_samples, split
from etn.fitting.settings import Settings, unknown
from etn.fitting.survey import Moments, extremes, lowest_density, measure_moments
from etn.fitting.team import Team
from etn.model.inputs import Input, reading
from etn.model.model import Array, Model
from etn.model.nodes import Basis, Features, Message, Node, is_local

# Structures, paths, or a function that reads them, which only rank 0 calls.
Source = Any


@dataclass
class _Outline:
    """What rank 0 finds in the whole of the data, and tells the others."""

    elements: tuple[str, ...]
    cutoff: float
    pinned: dict[str, float]
    baseline: Array
    strained: list[Sample]
    fingerprint: str
    inputs: tuple[Input, ...]


def structures_of(source: Source, require_labels: bool = True) -> list[Atoms]:
    if callable(source):
        source = source()
    items = [source] if isinstance(source, Atoms | str | os.PathLike) else list(source)
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        return read(items, require_labels=require_labels)
    return items


class Problem:
    """`data` and `valid` matter on rank 0 only. `parent` is the model to start from."""

    def __init__(
        self,
        data: Source,
        valid: Source,
        settings: Settings,
        team: Team,
        parent: Model | None = None,
    ) -> None:
        if target := settings.target or (parent and parent.target):
            settings = replace(
                settings, target=target, core=False, grade=False, reference_energies="fit"
            )
        self.team = team
        self.examples: list[Atoms] = []  # on rank 0: enough of the data for a hole scan
        prepared = team.on_root(lambda: self._prepare(data, valid, settings, parent))
        outline: _Outline = team.agree(prepared and prepared[0])
        self.elements, self.cutoff = outline.elements, outline.cutoff
        self.baseline, self.pinned = outline.baseline, outline.pinned
        self.fingerprint, self.inputs = outline.fingerprint, outline.inputs
        self.settings = replace(settings, cutoff=self.cutoff)
        self.train = self._dataset(prepared[1] if prepared else [])
        self.valid = self._dataset(prepared[2] if prepared else [])
        del prepared
        if self.train.n_energy_rows + self.train.n_derivative_rows == 0:
            raise EtnError("every label of the training data has a weight of zero")

        self._survey(parent)
        made_up = [
            guards.lone_atom(symbol, energy, guards.PIN_WEIGHT * max(label_weights(settings)))
            for symbol, energy in self.pinned.items()
        ]
        if settings.core:
            core = safeguards.core_distances(self.elements, self.shortest, self.cutoff)
            made_up += guards.small_guards(
                self.elements, self.baseline, self.pinned, core, self.cutoff
            )
            limit = 0.95 * safeguards.FADE_DENSITIES[1] * self.density
            made_up += [
                guard
                for guard in outline.strained
                if lowest_density(guard, self.basis.power, self.cutoff) < limit
            ]
        self.guards = self._dataset(made_up)
        self._moments: dict[tuple[int, ...], Moments] = {}

    def _prepare(
        self, data: Source, valid: Source, settings: Settings, parent: Model | None
    ) -> tuple[_Outline, list[Sample], list[Sample]]:
        structures = structures_of(data, not settings.target)
        inputs = fitted_inputs(structures, settings, parent)
        train = make_samples(structures, settings, inputs)
        if not train:
            raise EtnError("there are no structures to fit to")
        for message in () if settings.target else label_warnings(structures):
            warnings.warn(message, EtnWarning, stacklevel=2)
        self.examples = structures[:: 1 + len(structures) // 1000]
        if valid is None:
            train, held = split(train, settings.valid_fraction)
        else:
            held = make_samples(structures_of(valid, not settings.target), settings, inputs)
        groups = {sample.group for sample in train + held}
        for name in settings.group_weights.keys() - groups:
            raise unknown("group", name, sorted(groups))

        elements = parent.elements if parent else ()
        present = [
            chemical_symbols[z] for z in np.unique(np.concatenate([s.numbers for s in train]))
        ]
        elements += tuple(sorted(set(present) - set(elements)))
        for sample in held:
            for symbol in {chemical_symbols[z] for z in sample.numbers.tolist()} - set(elements):
                raise EtnError(f"{sample.origin}: {symbol} is in the validation data only")
        if parent and settings.cutoff not in (None, parent.cutoff):
            raise EtnError(
                f"{parent.source}: a fit from it keeps its cutoff of {parent.cutoff:g} Å"
            )
        cutoff = parent.cutoff if parent else settings.cutoff or propose_cutoff(train)
        pinned = pinned_energies(train + held, elements, cutoff, settings.reference_energies)
        baseline = baseline_energies(train, elements, pinned)
        for index, symbol in enumerate(parent.elements if parent else ()):
            if parent and symbol not in present:
                baseline[index] = parent.lone_energies[symbol] - sum(guards.LONE_BAND) / 2
        strained = guards.strained_guards(train, elements, baseline)
        fingerprint = _fingerprint(train, held)
        outline = _Outline(elements, cutoff, pinned, baseline, strained, fingerprint, inputs)
        return outline, train, held

    def _dataset(self, samples: Sequence[Sample]) -> Dataset:
        """From rank 0's samples."""
        share = self.team.scatter(deal(samples, self.team.size))
        return Dataset(share, self.elements, self.cutoff, self.team, self.inputs)

    def _survey(self, parent: Model | None) -> None:
        """Find the shortest distances and the highest density, and set the basis."""
        power = parent.basis.power if parent else self.settings.envelope_power
        trained, density = extremes(self.train, power)
        held, held_density = extremes(self.valid, power)
        if not np.isfinite(trained).any():
            raise EtnError(f"no atom of the training data has a neighbour within {self.cutoff:g} Å")
        # The polynomials stay tame down to where the core has taken over.
        inner = safeguards.FADE_DISTANCES[0] * float(trained.min())
        self.basis = parent.basis if parent else Basis(inner, self.settings.warp, power)
        if parent and "shortest" in parent.arrays:
            old, n = parent.arrays["shortest"], len(parent.elements)
            trained[:n, :n] = np.minimum(trained[:n, :n], np.where(old > 0, old, np.inf))
        if parent and "core.density" in parent.arrays:
            density = max(
                density, parent.arrays["core.density"][0, 0] / safeguards.FADE_DENSITIES[0]
            )
        self.shortest = np.where(np.isfinite(trained), np.minimum(trained, held), np.inf)
        self.density = max(density, held_density)
        unseen = [
            f"{self.elements[s]}-{self.elements[t]}"
            for s, t in np.argwhere(np.triu(np.isinf(trained)))
        ]
        if unseen and self.team.rank == 0:
            warnings.warn(
                f"the training data never have {', '.join(unseen[:30])} within the cutoff, so the"
                " model knows nothing of these pairs",
                EtnWarning,
                stacklevel=2,
            )

    def adapted(self, nodes: tuple[Node, ...]) -> tuple[Node, ...]:
        """A network as it is fitted: reading the inputs, and with biases if centring needs them."""
        if needs_biases(nodes):
            nodes = tuple(replace(n, bias=True) if isinstance(n, Features) else n for n in nodes)
        return reading(nodes, self.inputs, self.settings.arrangement, self.settings.input_rank)

    def coordinates(self, nodes: tuple[Node, ...]) -> Coordinates:
        features = [node for node in nodes if isinstance(node, Features)]
        n_l = max(len(node.radial) for node in features)
        radial = tuple(max(n.radial[l] for n in features if l < len(n.radial)) for l in range(n_l))
        kernels = [node.radial for node in nodes if isinstance(node, Message)]
        radial = (max(radial[0], *kernels, 1), *radial[1:])
        if radial not in self._moments:
            self._moments[radial] = measure_moments(self.train, self.basis, radial)
        template = Model(
            self.elements,
            self.cutoff,
            self.basis,
            nodes,
            {},
            inputs=self.inputs,
            target=self.settings.target,
        )
        return Coordinates(template, self._moments[radial], self.baseline)

    def objective(self, nodes: tuple[Node, ...]) -> Objective:
        ridge, offset = self.settings.ridge, self.settings.pressure_offset
        return Objective(self.coordinates(nodes), self.train, ridge, self.guards, offset)

    def finish(self, model: Model) -> Model:
        """Add all that a fitted network needs to be used."""
        lone = [self.pinned.get(symbol, energy) for symbol, energy in model.lone_energies.items()]
        shortest = np.where(np.isfinite(self.shortest), self.shortest, 0.0)
        model = model.with_arrays({"lone_energy": np.array(lone), "shortest": shortest})
        if self.settings.core:
            model = safeguards.with_core(model, self.shortest, self.density, self.baseline)
        graded = self.settings.grade and is_local(model.nodes)
        return safeguards.with_grade(model, self.train) if graded else model


def _fingerprint(*sets: Sequence[Sample]) -> str:
    digest = hashlib.sha256()
    for samples in sets:
        digest.update(str(len(samples)).encode())
        for s in samples:
            for part in (
                s.numbers,
                s.positions,
                s.cell,
                s.pbc,
                s.energy,
                s.forces,
                s.stress,
                s.weights,
                s.inputs,
            ):
                digest.update(np.asarray(() if part is None else part, float).tobytes())
    return digest.hexdigest()
