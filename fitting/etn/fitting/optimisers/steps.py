"""One step of each optimiser. A step depends only on its arguments, so a fit can be resumed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import minimize

from etn.fitting.objective.loss import Objective, Point
from etn.fitting.objective.problem import Problem
from etn.fitting.optimisers.alternating import als_sweep, dmrg_sweep
from etn.fitting.optimisers.gauss_newton import gauss_newton_step
from etn.model.arrays import Array

BFGS_ITERATIONS = 20
L_BFGS_ITERATIONS = 50


@dataclass
class State:
    """Where an optimiser is. DMRG replaces the objective, since it changes the network."""

    objective: Objective
    point: Point
    memory: dict[str, Array] = field(default_factory=dict)


def _gauss_newton(problem: Problem, state: State, seed: Sequence[int]) -> None:
    state.point = gauss_newton_step(state.objective, state.point, state.memory, seed)


def _scipy(state: State, method: Any, options: Any) -> Any:
    """Run one of SciPy's methods, and return its inverse Hessian."""
    objective = state.objective

    def value_and_gradient(z: Array) -> tuple[float, Array]:
        point = objective.at(z.copy())
        if not np.isfinite(point.value):
            return state.point.value + 1e3, z - state.point.z
        return point.value, objective.gradient(point)

    result = minimize(value_and_gradient, state.point.z, jac=True, method=method, options=options)
    state.point = min(state.point, objective.at(result.x), key=lambda point: point.value)
    return result.hess_inv if result.nit > 0 else None


def _bfgs(problem: Problem, state: State, seed: Sequence[int]) -> None:
    options = {
        "maxiter": BFGS_ITERATIONS,
        "gtol": 0.0,
        "hess_inv0": state.memory.pop("inverse", None),
    }
    inverse = _scipy(state, "BFGS", options)
    if inverse is not None:
        inverse = (inverse + inverse.T) / 2
        try:
            np.linalg.cholesky(inverse)
        except np.linalg.LinAlgError:
            return  # rounding has spoilt it, so the next step starts afresh
        state.memory["inverse"] = inverse


def _l_bfgs(problem: Problem, state: State, seed: Sequence[int]) -> None:
    n = L_BFGS_ITERATIONS
    _scipy(state, "L-BFGS-B", {"maxiter": n, "maxcor": n, "ftol": 0.0, "gtol": 0.0})


def _als(problem: Problem, state: State, seed: Sequence[int]) -> None:
    state.point = als_sweep(state.objective, state.point)


def _dmrg(problem: Problem, state: State, seed: Sequence[int]) -> None:
    state.objective, state.point = dmrg_sweep(problem, state.objective, state.point)


OPTIMISERS: dict[str, Callable[[Problem, State, Sequence[int]], None]] = {
    "gauss-newton": _gauss_newton,
    "bfgs": _bfgs,
    "l-bfgs": _l_bfgs,
    "als": _als,
    "dmrg": _dmrg,
}
