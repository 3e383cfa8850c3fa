"""The cutoff and the shape of a fit, from its settings, its parent or trials."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from etn.errors import EtnError
from etn.fitting.choosing.choice import Choice
from etn.fitting.choosing.designs import Design
from etn.fitting.choosing.trials import Outcome, Trials
from etn.fitting.objective.prior import is_tree
from etn.fitting.presets import CUTOFF_RANGE, propose_cutoff, sizes
from etn.fitting.settings import Settings
from etn.fitting.training_set.collection import Collection
from etn.fitting.training_set.data import Data
from etn.md.cost import Surroundings
from etn.model import Model, Network, Shape

# A simple metal starts from a cutoff that holds so many neighbours. In silicon that gains nothing.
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
    data = data.changed(Collection.counted)
    if parent and settings.cutoff not in (None, parent.cutoff):
        raise EtnError(f"{parent.source}: a fit from it keeps its cutoff of {parent.cutoff:g} Å")
    around = cache(partial(surroundings_of, data))
    cutoff = parent.cutoff if parent else settings.cutoff or _cutoff(settings, data, around())
    design = _first(settings, len(data.elements), cutoff, parent, trials is not None)
    asked = settings.shape, settings.size, settings.topology, settings.message_passing
    kept = Network(parent.nodes) if parent and all(value is None for value in asked) else None

    def shape_of(design: Design) -> Shape | Network:
        own = sizes(design.n_species)[design.size]
        return kept or design.asked(settings, own.holding(parent) if parent else own)

    def cost_of(design: Design) -> float:
        return around().cost(Model.random(data.elements, shape_of(design), design.cutoff))

    while settings.max_cost and (cost := cost_of(design)) > settings.max_cost:
        if parent or settings.shape or settings.size or not (smaller := design.resized(-1)):
            way = "shrink the model first" if parent else "give a shorter cutoff or a smaller shape"
            raise EtnError(
                f"max_cost is {settings.max_cost:g}, but the cheapest network that the other"
                f" settings allow costs about {cost:.2f} times EAM. Raise it, or {way}"
            )
        design = smaller
    if not parent and not (settings.shape and settings.cutoff):
        why = "without trials"
        if trials:
            choice = Choice(design, settings, data.elements, around(), trials, in_time)
            choice.run()
            design, why = choice.best, choice.reason()
        chosen = f"a cutoff of {design.cutoff:g} Å" if settings.shape else design
        log.info("Chose %s, %s. MD will cost about %.1f times EAM.", chosen, why, cost_of(design))
    return Decision(design.cutoff, None if kept else shape_of(design))


def _first(
    settings: Settings, n_species: int, cutoff: float, parent: Model | None, has_trials: bool
) -> Design:
    """A parent passes its kind on. Without trials a fit keeps to a plain train, which is tame."""
    is_rich = any(vars(node).get("per_element") for node in parent.nodes) if parent else has_trials
    # Only a plain shape takes messages and inputs, and suits the other optimisers.
    is_rich &= settings.message_passing is None and not settings.inputs
    is_rich &= settings.optimiser == "gauss-newton"
    topology = settings.topology or ("tree" if parent and is_tree(parent.nodes) else "train")
    return Design(n_species, cutoff, settings.size or "medium", topology, plain=not is_rich)


def surroundings_of(data: Data) -> Surroundings:
    """Those of the training set, by which the cost of MD is counted."""
    return data.ask(
        lambda collection: Surroundings.of([s.atoms() for s in collection.train if s.counts])
    )


def _cutoff(settings: Settings, data: Data, surroundings: Surroundings) -> float:
    """It is at least as long as any that the user's network has of its own."""
    nodes = settings.shape.nodes() if settings.shape else ()
    least = [vars(node).get("within") or 0 for node in nodes]
    if len(data.elements) == 1 and surroundings.is_closely_packed:
        least += [round(min(surroundings.radius_of(METALLIC_NEIGHBOURS), CUTOFF_RANGE[1]), 1)]
    return max([data.ask(lambda collection: propose_cutoff(collection.train)), *least])
