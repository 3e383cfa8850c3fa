"""The names of 0.1.0 for `etn.properties`. They take a model where that takes a calculator."""

from collections.abc import Callable
from typing import Any

from etn.model import Calculator
from etn.properties import crystals, mechanics
from etn.properties.crystals import LATTICES, supercell, usual_lattice  # noqa: F401
from etn.properties.mechanics import STRAIN  # noqa: F401


def _of_a_model(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda model, *values, **keywords: function(Calculator(model), *values, **keywords)


crystal_grade = _of_a_model(lambda own, crystal: mechanics.largest_grade(own, crystal))
elastic_tensor = _of_a_model(mechanics.elastic_tensor)
properties = _of_a_model(crystals.properties)
relaxed = _of_a_model(mechanics.relaxed)
relaxed_crystal = _of_a_model(crystals.relaxed_crystal)
surface_energy = _of_a_model(
    lambda own, crystal, plane: crystals.free_surface(own, crystal, plane)[0]
)
vacancy_energy = _of_a_model(lambda own, crystal: crystals.vacancy(own, crystal)[0])
