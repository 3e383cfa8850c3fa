"""The paper's six hyperparameters, and the network that they stand for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral
from typing import Any

from etn.algebra.irreps import Irrep, Space, in_order
from etn.algebra.train import reachable
from etn.errors import EtnError
from etn.model.nodes import MAX_CHANNELS, MAX_L, MAX_RADIAL, Features, Node, whole
from etn.model.recipes import continued, message_nodes, train_nodes, tree_nodes

Counts = int | Sequence[int]

MAX_ORDER = 16
MAX_ROUNDS = 4
TOPOLOGIES = ("train", "tree")
MESSAGE_RANK = (3, 2, 1)


@dataclass(frozen=True)
class Shape:
    """The size of a tensor train, or of a tree.

    A count is either its value at l = 0, from which it falls as round((N − 1) exp(−l / a) + 1),
    or a list with one value for each l. `train_rank` may also be one such list per bond.

    Attributes:
        n_radial: Radial functions.
        order: The number of cores d, which is the degree of the energy in the features.
        n_l: Angular momenta: l runs from 0 to n_l − 1.
        species_rank: Rank between the species pair and the radial functions.
        radial_rank: Channels of the features.
        train_rank: Channels of the bonds between cores. In a list, 0 leaves an l out.
        decay: The constant a of the three ranks.
        radial_decay: The constant a of `n_radial`.
        pseudo_rank: Channels of pseudo-tensors, which arise from d = 4 on. Like `train_rank` if
            None; 0 leaves them out.
        factors: If not 0, the species pair is factorised into centre and neighbour at this rank.
        shared_features: If False, each core has a feature map of its own.
        bias: Give the scalar features an offset for each centre species.
        end_cores: If False, the first and last cores are the identity and the outer bonds have full
            rank. MD costs no more, and the fit converges faster. It needs d ≥ 3.
        topology: "train", or "tree" for a hierarchical Tucker tree with d leaves.
        message_passing: Rounds of messages between neighbours, in front of the train or tree.
        message_rank: Channels of a message; 3, 2 and 1 for l = 0, 1 and 2 if None.
    """

    n_radial: Counts
    order: int
    n_l: int
    species_rank: Counts
    radial_rank: Counts
    train_rank: Counts | Sequence[Sequence[int]]
    _: KW_ONLY
    decay: float = 1.0
    radial_decay: float = 5.0
    pseudo_rank: Counts | None = None
    factors: int = 0
    shared_features: bool = True
    bias: bool = False
    end_cores: bool = True
    topology: str = "train"
    message_passing: int = 0
    message_rank: Counts | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _frozen(getattr(self, field.name)))
        whole("order", self.order, 1, MAX_ORDER)
        whole("n_l", self.n_l, 1, MAX_L + 1)
        whole("factors", self.factors, 0, MAX_CHANNELS)
        for name in ("decay", "radial_decay"):
            value = getattr(self, name)
            if not isinstance(value, int | float) or not value > 0:
                raise EtnError(f"shape: {name} must be a positive number, not {value!r}")
        for name in ("shared_features", "bias", "end_cores"):
            if getattr(self, name) not in (True, False):
                raise EtnError(f"shape: {name} must be true or false, not {getattr(self, name)!r}")
        if not self.end_cores and self.order < 3:
            raise EtnError("shape: a train without end cores needs an order of 3 or more")
        if self.topology not in TOPOLOGIES:
            raise EtnError(f"shape: topology must be train or tree, not {self.topology!r}")
        whole("message_passing", self.message_passing, 0, MAX_ROUNDS)
        if self.message_passing and not self.shared_features:
            raise EtnError("shape: message passing needs shared features")
        self.nodes()

    @classmethod
    def parse(cls, text: str) -> Shape:
        """Read "9,3,5,3,4,3". Keywords may follow, as in "10,3,5,1,6,3,decay=3"."""
        words = [word.strip() for word in text.split(",")]
        try:
            counts = [_count(word) for word in words[:6]]
            keywords = {
                key.strip(): _value(value) for key, value in (w.split("=") for w in words[6:])
            }
            return cls(*counts, **keywords)
        except EtnError:
            raise
        except (ValueError, TypeError):
            names = ", ".join(field.name for field in fields(cls)[6:])
            raise EtnError(
                f"shape {text!r}: expected six whole numbers such as 9,3,5,3,4,3 (radial functions,"
                f" order, angular momenta, species, radial and train rank), then key=value for any"
                f" of {names}"
            ) from None

    def __str__(self) -> str:
        """The form that `parse` reads: "/" joins the counts of each l, and ":" the bonds."""
        words = [_word(getattr(self, field.name)) for field in fields(self)[:6]]
        for field in fields(self)[6:]:
            if getattr(self, field.name) != field.default:
                words.append(f"{field.name}={_word(getattr(self, field.name))}")
        return ",".join(words)

    def nodes(self) -> tuple[Node, ...]:
        """The network as a list of nodes."""
        n_l = self.n_l if self.order > 1 else 1
        features = Features(
            self._counts("n_radial", self.n_radial, self.radial_decay, 1, MAX_RADIAL)[:n_l],
            self._counts("species_rank", self.species_rank, self.decay)[:n_l],
            self._counts("radial_rank", self.radial_rank, self.decay)[:n_l],
            self.factors,
            self.bias,
        )
        front = message_nodes(features, self.message_passing, self._message(features.space))
        sources = front[-1:] * (1 if self.shared_features else self.order)
        if self.topology == "tree" and self.order > 2:
            nodes = tree_nodes(sources, self.order, self._bond(self.train_rank), self.end_cores)
        else:
            nodes = train_nodes(sources, self._bonds(sources[0].space), self.end_cores)
        return continued(front, nodes) if self.message_passing else nodes

    def _message(self, features: Space) -> Space:
        counts: Sequence[int] = MESSAGE_RANK
        if self.message_rank is not None:
            counts = self._counts("message_rank", self.message_rank, self.decay, 0)
        space = {z: n for z, n in zip(features, counts, strict=False) if n}
        if not space:
            raise EtnError("shape: message_rank leaves a message without channels")
        return space

    def _counts(
        self, name: str, counts: Any, decay: float, low: int = 1, high: int = MAX_CHANNELS
    ) -> tuple[int, ...]:
        if isinstance(counts, tuple):
            if len(counts) != self.n_l:
                raise EtnError(f"shape: {name} has {len(counts)} counts for {self.n_l} values of l")
            return tuple(whole(name, count, low, high) for count in counts)
        if whole(name, counts, low, high) == 0:
            return (0,) * self.n_l
        return tuple(round((counts - 1) * math.exp(-l / decay) + 1) for l in range(self.n_l))

    def _bond(self, rank: Any) -> Space:
        true = self._counts("train_rank", rank, self.decay, 0)
        if true[0] == 0:
            raise EtnError("shape: train_rank must be at least 1 for l = 0")
        pseudo = true
        if self.pseudo_rank is not None:
            pseudo = self._counts("pseudo_rank", self.pseudo_rank, self.decay, 0)
        bond = {Irrep.harmonic(l): n for l, n in enumerate(true)}
        bond |= {Irrep(l, -Irrep.harmonic(l).parity): n for l, n in enumerate(pseudo)}
        return {irrep: bond[irrep] for irrep in in_order(bond) if bond[irrep] > 0}

    def _bonds(self, inputs: Space) -> list[Space]:
        ranks: Any = self.train_rank
        if not (isinstance(ranks, tuple) and ranks and isinstance(ranks[0], tuple)):
            self._counts("train_rank", ranks, self.decay, 0)
            ranks = (ranks,) * (self.order - 1)
        if len(ranks) != self.order - 1:
            raise EtnError(f"shape: train_rank has {len(ranks)} lists for {self.order - 1} bonds")
        bonds = [self._bond(rank) for rank in ranks]
        if not self.end_cores:
            bonds[0] = bonds[-1] = dict(inputs)
        return reachable(bonds, [inputs] * self.order)


def _frozen(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(_frozen(item) for item in value)
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _count(word: str) -> Any:
    if ":" in word:
        return [[int(n) for n in bond.split("/")] for bond in word.split(":") if bond]
    return [int(n) for n in word.split("/")] if "/" in word else int(word)


def _value(word: str) -> Any:
    word = word.strip().lower()
    if word in ("true", "false"):
        return word == "true"
    if word.isalpha() and word != "inf":
        return word
    return _count(word) if word.replace("/", "").isdigit() else float(word)


def _word(value: Any) -> str:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):
        return ":".join(map(_word, value)) + ":" * (len(value) == 1)
    return "/".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()
