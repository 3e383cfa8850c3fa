"""The cutoff and the shape of a fit, from its settings, its parent, a checkpoint or trials."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from etn.fitting.choosing.choice import Choice
from etn.fitting.choosing.cost import Surroundings
from etn.fitting.choosing.trials import TRIAL_STEPS, Outcome, Part, Trials, part_of
from etn.fitting.plan import Plan
from etn.fitting.presets import CUTOFF_RANGE, preset, propose_cutoff, propose_topology
from etn.fitting.problem import default_basis
from etn.fitting.settings import Settings
from etn.fitting.team import Team
from etn.fitting.training_set.collection import Collection
from etn.model import Model
from etn.model.nodes import Basis
from etn.model.shape import TOPOLOGIES

# One closely packed element starts from a cutoff that holds so many neighbours.
METALLIC_NEIGHBOURS = 38

log = logging.getLogger("etn")


def decide(
    settings: Settings,
    collection: Collection | None,
    team: Team,
    plan: Plan,
    parent: Model | None,
    in_time: Callable[[], bool],
) -> tuple[Settings, Outcome | None]:
    """The settings with a shape, and the trial to go on from. Rank 0 has the data."""
    elements = team.agree(collection and collection.elements) or ()
    if parent or settings.target:
        return _without_trials(settings, elements, parent), None
    is_open = settings.cutoff is None or settings.shape is None
    starts_warm = settings.steps is None and settings.optimiser == "gauss-newton"
    trials = None
    if starts_warm or (is_open and (settings.steps is None or settings.steps >= TRIAL_STEPS)):
        trials = _trials(
            settings, collection, team, default_basis(settings, plan.shortest, len(elements))
        )
    if is_open or settings.max_cost:
        train = collection.counted().train if collection else []
        surroundings = team.from_root(lambda: Surroundings.of(train))
        least = _metallic_reach(surroundings) if len(elements) == 1 else 0.0
        cutoff = team.from_root(lambda: settings.cutoff or _first_cutoff(settings, train, least))
        choice = Choice(settings, elements, cutoff, surroundings, trials, in_time)
        choice.run()
        log.info(choice.verdict())
        settings = replace(settings, cutoff=choice.best.cutoff, shape=choice.shape(choice.best))
    assert settings.shape and settings.cutoff
    settings = settings.with_shape(settings.shape)
    if trials and starts_warm and settings.shape and settings.cutoff:
        return settings, trials.run(settings.shape, settings.cutoff)
    return settings, None


def resumed(settings: Settings, identity: Mapping[str, Any], n_species: int) -> Settings:
    """The settings with what the fit of a checkpoint decided, unless they ask for another shape."""
    settings = settings.resuming(identity)
    if settings.shape:
        return settings.with_shape(settings.shape)
    stored = identity.get("shape")
    if not _asks_for_preset(settings):
        return replace(settings, shape=Settings.of({"shape": stored}).shape)
    options = [
        settings.with_shape(preset(settings.size or "medium", n_species, topology))
        for topology in ([settings.topology] if settings.topology else TOPOLOGIES)
    ]
    return next((option for option in options if str(option.shape) == stored), options[0])


def _asks_for_preset(settings: Settings) -> bool:
    return bool(settings.size or settings.topology) or settings.message_passing is not None


def _without_trials(
    settings: Settings, elements: tuple[str, ...], parent: Model | None
) -> Settings:
    shape = settings.shape
    if shape is None and (_asks_for_preset(settings) or parent is None):
        topology = settings.topology or propose_topology(elements, settings.optimiser, parent)
        shape = preset(settings.size or "medium", len(elements), topology)
    return settings if shape is None else settings.with_shape(shape)


def _metallic_reach(surroundings: Surroundings) -> float:
    """0 unless the atoms are closely packed."""
    if not surroundings.is_closely_packed:
        return 0.0
    return round(min(surroundings.radius_of(METALLIC_NEIGHBOURS), CUTOFF_RANGE[1]), 1)


def _first_cutoff(settings: Settings, train: list[Any], least: float) -> float:
    """It is at least as long as any that the user's network has of its own."""
    nodes = settings.shape.nodes() if settings.shape else ()
    own = (getattr(node, "within", None) or 0 for node in nodes)
    return max(propose_cutoff(train), least, *own)


def _trials(
    settings: Settings, collection: Collection | None, team: Team, basis: Basis
) -> Trials | None:
    part: Part | None = team.on_root(lambda: collection and part_of(collection))
    if (counts := team.agree(part and part[1:])) is None:
        return None
    return Trials(part or Part(None, *counts), settings, team, basis)
