"""The settings of a fit, from keywords or a TOML file. docs/settings.md explains each."""

from __future__ import annotations

import difflib
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

import tomli_w
from ase.data import atomic_numbers

from etn._files import PathLike
from etn.data import decode_text
from etn.errors import EtnError
from etn.model import Network, Shape
from etn.model.inputs import ARRANGEMENTS, DEFAULT_RANK, checked_name
from etn.model.shape import MAX_ROUNDS, TOPOLOGIES

CHOICES = {
    "size": ("small", "medium", "large"),
    "optimiser": ("gauss-newton", "bfgs", "l-bfgs", "als", "dmrg"),
    "topology": TOPOLOGIES,
    "arrangement": ARRANGEMENTS,
    "loss": ("default", "paper"),
    "outliers": ("drop", "keep"),
    "reference_energies": ("auto", "fit", "isolated"),
}
WHOLE = {
    "seed": (0, 2**63),
    "threads": (1, 4096),
    "steps": (0, 10**6),
    "patience": (1, 10**6),
    "envelope_power": (2, 8),
    "max_rank": (1, 512),
    "message_passing": (0, MAX_ROUNDS),
    "input_rank": (1, 64),
    "input_degree": (1, 4),
}
REAL = {
    "cutoff": (0.1, 20),
    "hottest": (1, 1e6),
    "max_cost": (0.01, 1e6),
    "minutes": (0, 1e9),
    "valid_fraction": (0, 0.9),
    "energy_weight": (0, 1e12),
    "force_weight": (0, 1e12),
    "stress_weight": (0, 1e12),
    "ridge": (0, 1e12),
    "warp": (0, 100),
    "rank_tolerance": (0, 1),
}
LABELS = ("energy", "force", "stress")


@dataclass(frozen=True)
class Settings:
    """None stands for a value that is chosen from the data or from another setting."""

    size: str | None = None
    shape: Shape | Network | None = None
    topology: str | None = None
    message_passing: int | None = None
    inputs: tuple[str, ...] = ()
    arrangement: str = "pair"
    input_rank: int = DEFAULT_RANK
    input_degree: int = 1
    target: str | None = None
    cutoff: float | None = None
    seed: int = 0
    threads: int | None = None
    optimiser: str = "gauss-newton"
    steps: int | None = None
    patience: int = 6
    max_cost: float | None = None
    minutes: float | None = None
    valid_fraction: float = 0.1
    outliers: str = "drop"
    loss: str = "default"
    energy_weight: float | None = None
    force_weight: float | None = None
    stress_weight: float | None = None
    pressure_offset: bool = True
    ridge: float = 30.0
    core: bool = True
    harden: bool | None = None
    hottest: float | None = None
    grade: bool = True
    warp: float | None = None
    envelope_power: int | None = None
    max_rank: int = 6
    rank_tolerance: float = 0.003
    notes: tuple[str, ...] = ()
    reference_energies: str | Mapping[str, float] = "auto"
    group_weights: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Settings:
        """Check every key and value. None leaves a setting at its default."""
        checked = dict(_checked(key, value) for key, value in values.items() if value is not None)
        if "size" in checked and "shape" in checked:
            raise EtnError("give either size or shape, not both")
        return cls(**checked)

    def with_shape(self, shape: Shape | Network) -> Settings:
        """The settings with this shape, into which `topology` and `message_passing` move."""
        given: dict[str, Any] = {"topology": self.topology, "message_passing": self.message_passing}
        if changes := {key: value for key, value in given.items() if value is not None}:
            if isinstance(shape, Network):
                raise EtnError(
                    f"{' and '.join(changes)} cannot change a network that is given node by node"
                )
            shape = replace(shape, **changes)
        return replace(self, shape=shape, size=None, topology=None, message_passing=None)

    def resuming(self, identity: Mapping[str, Any]) -> Settings:
        """With the stored values of a checkpoint for what these leave open."""
        keys = [key for key in ("cutoff", "warp", "envelope_power") if getattr(self, key) is None]
        return replace(self, **dict(_checked(k, identity[k]) for k in keys if k in identity))

    def for_target(self, inherited: str | None) -> Settings:
        """If these or a parent name a target: the settings less all that suits energies only."""
        if target := self.target or inherited:
            return replace(self, target=target, core=False, grade=False, reference_energies="fit")
        return self

    def changed(self) -> dict[str, Any]:
        """Those that differ from the defaults, as keywords of a fit."""
        default = vars(Settings())
        return {key: value for key, value in vars(self).items() if value != default[key]}

    @property
    def hardens(self) -> bool:
        """Whether the fit ends with a search for holes. Left open, a full fit with a core does."""
        is_full = self.steps is None and self.core
        return not self.target and (is_full if self.harden is None else self.harden)

    def toml(self) -> str:
        """A config that gives these settings."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values |= {"threads": None, "shape": self.shape and str(self.shape)}
        return tomli_w.dumps({key: value for key, value in values.items() if value is not None})


def read_config(path: PathLike) -> dict[str, Any]:
    """The checked settings of a TOML file."""
    text = decode_text(path)
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise EtnError(f"{path}: this is not valid TOML: {error}") from None
    result: dict[str, Any] = {}
    for key, value in values.items():
        try:
            name, value = _checked(key, value)
            if name in result:
                raise EtnError(f"{name} is given twice")
            result[name] = value
        except EtnError as error:
            found = re.search(rf"^[ \t\[\"']*{re.escape(key)}\b", text, re.MULTILINE)
            line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
            raise EtnError(f"{path}{line}: {error}") from None
    return result


def merged_settings(config: PathLike | None, keywords: Mapping[str, Any]) -> Settings:
    """The settings of a TOML file, if there is one, with the keywords in their place."""
    values = {} if config is None else read_config(config)
    given = {key: value for key, value in keywords.items() if value is not None}
    if given.keys() & {"size", "shape"}:
        values = {key: value for key, value in values.items() if key not in ("size", "shape")}
    return Settings.of(values | given)


def unknown(kind: str, name: str, known: Iterable[str]) -> EtnError:
    """The error for a name that is not among the known ones, with the closest of them."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, 1)
    advice = f"did you mean {close[0]!r}?" if close else f"there are {', '.join(known[:40])}"
    return EtnError(f"there is no {kind} {name!r}; {advice}")


def _checked(key: str, value: Any) -> tuple[str, Any]:
    name = key.lower().replace("-", "_").replace("optimizer", "optimiser")
    names = [item.name for item in fields(Settings)]
    if name not in names:
        raise unknown("setting", key, names)
    return name, _value(name, value)


def _value(name: str, value: Any) -> Any:
    if name in WHOLE:
        return int(_number(name, value, *WHOLE[name], Integral))
    if name in REAL:
        return float(_number(name, value, *REAL[name]))
    if name == "reference_energies" and isinstance(value, Mapping):
        for symbol in value:
            if str(symbol).capitalize() not in atomic_numbers:
                raise EtnError(f"reference_energies: {symbol!r} is not an element")
        return {
            k.capitalize(): float(_number(f"{name}.{k}", v, -1e9, 1e9)) for k, v in value.items()
        }
    if name in CHOICES:
        choice = str(value).lower().replace("_", "-").replace("lbfgs", "l-bfgs")
        if choice not in CHOICES[name]:
            raise EtnError(f"{name} must be one of {', '.join(CHOICES[name])}, not {value!r}")
        return choice
    if name == "shape":
        if isinstance(value, list | tuple) and len(value) == 6:
            return Shape(*value)
        if isinstance(value, Network) or str(value).strip().lower().startswith("features"):
            return Network(Network.parse(str(value)).nodes())
        return value if isinstance(value, Shape) else Shape.parse(str(value))
    if name == "target":
        return checked_name(value)
    if name == "inputs":
        words = value if isinstance(value, list | tuple) else [value]
        names = [checked_name(name.strip()) for word in words for name in str(word).split(",")]
        if len(set(names)) != len(names) or len(names) > 4:
            raise EtnError("inputs must be at most four different names")
        return tuple(names)
    if name == "notes":
        notes = [value] if isinstance(value, str) else value
        if not isinstance(notes, list | tuple) or not all(isinstance(n, str) for n in notes):
            raise EtnError("notes must be a text or a list of texts")
        return tuple(notes)
    if name == "group_weights":
        if not isinstance(value, Mapping):
            raise EtnError("group_weights must be a table of groups and their weights")
        return {str(group): _group_weights(group, weights) for group, weights in value.items()}
    if not isinstance(value, bool):
        raise EtnError(f"{name} must be true or false, not {value!r}")
    return value


def _group_weights(group: str, weights: Any) -> dict[str, float]:
    if not isinstance(weights, Mapping):
        weights = dict.fromkeys(LABELS, weights)
    result = dict.fromkeys(LABELS, 1.0)
    for key, weight in weights.items():
        label = str(key).lower().replace("forces", "force")
        if label not in LABELS:
            raise unknown(f"label, in the weights of group {group!r},", key, LABELS)
        result[label] = float(_number(f"the weight of group {group!r}", weight, 0, 1e12))
    return result


def _number(name: str, value: Any, low: float, high: float, kind: type = Real) -> Any:
    number: Any = value if isinstance(value, kind) and not isinstance(value, bool) else math.nan
    if not low <= number <= high:
        what = "a whole number" if kind is Integral else "a number"
        raise EtnError(f"{name} must be {what} from {low:g} to {high:g}, not {value!r}")
    return number
