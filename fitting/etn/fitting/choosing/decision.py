"""The cutoff and the shape of a fit, from its settings, its parent or trials."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

from etn.errors import EtnError
from etn.fitting.choosing.choice import Choice
from etn.fitting.choosing.cost import Surroundings
from etn.fitting.choosing.trials import Outcome, Trials
from etn.fitting.presets import CUTOFF_RANGE, preset, propose_cutoff, propose_topology
from etn.fitting.settings import Settings
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.data import Data
from etn.model import Model, Network, Shape

# One closely packed element starts from a cutoff that holds so many neighbours.
METALLIC_NEIGHBOURS = 38

log = logging.getLogger("etn")


class Decision(NamedTuple):
    """What is to be fitted, and any trial to go on from. Without a shape, it is the parent's."""

    cutoff: float
    shape: Shape | Network | None = None
    trial: Outcome | None = None


def decide(
    settings: Settings,
    data: Data,
    parent: Model | None,
    trials: Trials | None,
    in_time: Callable[[], bool],
) -> Decision:
    """What the settings leave open comes from the parent, or else from the trials and the data."""
    data, shape, cutoff = data.changed(Collection.counted), settings.shape, settings.cutoff
    if parent and cutoff not in (None, parent.cutoff):
        raise EtnError(f"{parent.source}: a fit from it keeps its cutoff of {parent.cutoff:g} Å")
    if parent or settings.target:
        cutoff = parent.cutoff if parent else cutoff or data.ask(lambda c: propose_cutoff(c.train))
        if parent and not (shape or _asks_for_preset(settings)):
            return Decision(cutoff)
        topology = settings.topology or propose_topology(data.elements, settings.optimiser, parent)
        shape = shape or preset(settings.size or "medium", len(data.elements), topology)
    elif not (shape and cutoff) or settings.max_cost:
        surroundings = data.ask(lambda collection: Surroundings.of(collection.train))
        least = _metallic_reach(surroundings) if len(data.elements) == 1 else 0.0
        cutoff = cutoff or data.ask(lambda c: _first_cutoff(settings, c.train, least))
        choice = Choice(settings, data.elements, cutoff, surroundings, trials, in_time)
        choice.run()
        log.info(choice.verdict())
        return Decision(choice.best.cutoff, choice.shape(choice.best))
    return Decision(cutoff, settings.wired(shape))


def _asks_for_preset(settings: Settings) -> bool:
    return bool(settings.size or settings.topology) or settings.message_passing is not None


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
