"""Teachers that answer at once: ASE calculators, given as such or by name."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import io
import json
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.singlepoint import SinglePointCalculator

from etn.data import Labels
from etn.errors import EtnError, EtnWarning
from etn.learning.store import NUMBER, Store
from etn.model import Calculator, Model, load

_FAILURES_IN_A_ROW = 8
_LARGEST_FORCE = 1000.0  # eV/Å
# Rounding hides the last bits, in which a calculator's results depend on what it computed before.
_DECIMALS = 8
_MODEL_PACKAGES = "chgnet", "sevenn", "mace", "etn"
_ASE_MODELS = "emt", "eam", "lj", "morse", "tersoff"


class Teacher(Protocol):
    """Whatever labels structures. `is_model` is true if its labels are known to be a model's."""

    name: str
    is_model: bool

    def answer(self, store: Store) -> None:
        """Store a label or a failure for each structure that has neither."""


@dataclass
class CalculatorTeacher:
    """An ASE calculator. With `needs_box`, slabs and molecules reach it as periodic cells."""

    calculator: Any
    name: str
    is_model: bool
    needs_box: bool = False

    def answer(self, store: Store) -> None:
        """Label one structure after another. Raises EtnError if the teacher keeps failing."""
        failures = 0
        for request in store.unanswered():
            number, started = request.info[NUMBER], time.perf_counter()
            try:
                atoms = with_labels(request, self._labels(request), teacher=self.name)
            except Exception as error:  # it is the user's code, and may raise anything
                cause = f"{type(error).__name__}: {error}".removeprefix("EtnError: ")
                store.add_failure(number, cause)
                text = f"{self.name} failed on structure {number}, which is passed over: {cause}"
                warnings.warn(text, EtnWarning, stacklevel=2)
                if (failures := failures + 1) == _FAILURES_IN_A_ROW:
                    break
            else:
                atoms.info["teacher_seconds"] = float(f"{time.perf_counter() - started:.3g}")
                store.add_label(atoms)
                failures = 0
        if failures and not store.labelled():
            store.forget_failures()
            raise EtnError(f"{self.name} failed on every structure, last with {cause}")
        if failures == _FAILURES_IN_A_ROW:
            raise EtnError(
                f"{self.name} failed on {failures} structures in a row, last with {cause}."
                f" The labels so far are in {store.folder}, and the same command goes on from them"
            )

    def _labels(self, request: Atoms) -> Labels:
        pbc = True if self.needs_box else request.pbc
        atoms = Atoms(request.numbers, request.positions, cell=request.cell, pbc=pbc)
        atoms.calc, stress = self.calculator, None
        with contextlib.redirect_stdout(sys.stderr):
            # The dearest property comes first, since most calculators find the others on the way.
            if request.pbc.all() and hasattr(self.calculator, "get_stress"):
                with contextlib.suppress(PropertyNotImplementedError, NotImplementedError):
                    stress = atoms.get_stress()
            forces, energy = atoms.get_forces(), atoms.get_potential_energy()
        # With smearing, the forces belong to the free energy.
        free = (getattr(self.calculator, "results", None) or {}).get("free_energy")
        return Labels(energy if free is None or not np.isfinite(energy) else free, forces, stress)


def with_labels(geometry: Atoms, found: Labels, **info: Any) -> Atoms:
    """A copy with labels and more `info`. Raises EtnError for labels that cannot be right."""
    if found.energy is None or found.forces is None:
        raise EtnError(f"it has no {'energy' if found.energy is None else 'forces'}")
    results: dict[str, Any] = {
        "energy": round(float(np.asarray(found.energy).item()), _DECIMALS),
        "forces": np.round(np.array(found.forces, float).reshape(len(geometry), 3), _DECIMALS),
    }
    if found.stress is not None and geometry.pbc.all():
        results["stress"] = np.round(np.array(found.stress, float).reshape(6), _DECIMALS + 2)
    for name, values in results.items():
        if not np.isfinite(values).all():
            raise EtnError(f"its {name} {'are' if name == 'forces' else 'is'} not finite")
    if (largest := np.abs(results["forces"]).max()) > _LARGEST_FORCE:
        raise EtnError(f"it has a force of {largest:.3g} eV/Å")
    atoms = geometry.copy()
    atoms.info |= info
    atoms.calc = SinglePointCalculator(atoms, **results)
    return atoms


def calculator_teacher(given: Any, elements: Sequence[str]) -> CalculatorTeacher:
    """From a calculator, a model, or a name as on the command line. Raises EtnError."""
    if isinstance(given, Model):
        return _from_model(given, elements)
    if not isinstance(given, str | os.PathLike):
        return _from_calculator(given, "the teacher")
    name = os.fspath(given)
    if name.lower() in _NAMED:
        return _NAMED[name.lower()](elements)
    if name.endswith((".etn", ".etn.gz")):
        return _from_model(load(name), elements)
    if re.fullmatch(r"[\w.-]+:[\w.]+", name):
        return _from_function(name)
    raise EtnError(
        f"there is no teacher {name!r}; give {', '.join(_NAMED)}, dft, a file that ends in .etn,"
        " or module:function"
    )


def _from_calculator(calculator: Any, what: str) -> CalculatorTeacher:
    methods = "get_potential_energy", "get_forces"
    if isinstance(calculator, type | Atoms) or not all(hasattr(calculator, m) for m in methods):
        raise EtnError(f"{what} must be an ASE calculator, not {calculator!r:.80}")
    kind = type(calculator)
    modules = [base.__module__.split(".") for base in kind.__mro__]
    is_model = any(
        parts[0] in _MODEL_PACKAGES or (parts[0] == "ase" and parts[-1] in _ASE_MODELS)
        for parts in modules
    )
    needs_box = any(parts[0] == "chgnet" for parts in modules)
    name = kind.__name__
    own, usual = (
        _text(getattr(calculator, key, {})) for key in ("parameters", "default_parameters")
    )
    if own != usual:  # so that a run is not resumed with the labels of other settings
        name += f" ({hashlib.sha256(own.encode()).hexdigest()[:8]})"
    return CalculatorTeacher(calculator, name, is_model, needs_box)


def _text(parameters: Any) -> str:
    """The same in every process, so without the addresses of objects."""

    def plain(value: Any) -> Any:
        return (
            value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__
        )

    return json.dumps(
        parameters if isinstance(parameters, dict) else {}, skipkeys=True, default=plain
    )


def _from_model(model: Model, elements: Sequence[str]) -> CalculatorTeacher:
    model.require_energy()
    _require_elements(model.source, model.elements, elements)
    digest = hashlib.sha256(model.parameters().tobytes()).hexdigest()[:8]
    name = f"{Path(model.source).name} ({digest})"
    return CalculatorTeacher(Calculator(model.without_inputs()), name, True)


def _from_function(name: str) -> CalculatorTeacher:
    module, _, path = name.partition(":")
    if os.getcwd() not in sys.path:  # as for `python -m`, but behind the installed packages
        sys.path.append(os.getcwd())
    try:
        with contextlib.redirect_stdout(sys.stderr):
            found: Any = importlib.import_module(module.removesuffix(".py"))
            for part in path.split("."):
                found = getattr(found, part)
            calculator = found() if callable(found) else found
    except Exception as error:  # it is the user's code
        raise EtnError(f"the teacher {name}: {type(error).__name__}: {error}") from None
    teacher = _from_calculator(calculator, f"what {name} returns")
    teacher.name = f"{teacher.name} from {name}"
    return teacher


def _require_elements(name: str, known: Sequence[str], elements: Sequence[str]) -> None:
    if missing := [symbol for symbol in elements if symbol not in known]:
        raise EtnError(f"the teacher {name} has no {' '.join(missing)}, only {' '.join(known)}")


def _emt(elements: Sequence[str]) -> CalculatorTeacher:
    from ase.calculators import emt

    _require_elements("emt", sorted(emt.parameters), elements)
    return CalculatorTeacher(emt.EMT(), "EMT", True)


def _chgnet(_: Sequence[str]) -> CalculatorTeacher:
    def make() -> tuple[Any, str]:
        from chgnet.model.dynamics import CHGNetCalculator

        calculator = CHGNetCalculator(on_isolated_atoms="ignore")
        return calculator, f"CHGNet {calculator.model.version}"

    return CalculatorTeacher(*_from_package("chgnet", "chgnet", make), True, needs_box=True)


def _sevennet(_: Sequence[str]) -> CalculatorTeacher:
    def make() -> tuple[Any, str]:
        from sevenn.calculator import SevenNetCalculator

        return SevenNetCalculator("7net-0"), "SevenNet-0"

    return CalculatorTeacher(*_from_package("sevennet", "sevenn", make), True, needs_box=True)


def _from_package(name: str, package: str, make: Callable[[], tuple[Any, str]]) -> tuple[Any, str]:
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return make()
    except ModuleNotFoundError as error:
        raise EtnError(
            f"the teacher {name} is not installed ({error}). Install it with: pip install {package}"
        ) from None
    except Exception as error:  # torch and its dependents raise every kind
        raise EtnError(
            f"the teacher {name} did not load: {type(error).__name__}: {error}"
        ) from None


_NAMED = {"emt": _emt, "chgnet": _chgnet, "sevennet": _sevennet}
