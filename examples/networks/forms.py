"""SNAP-like and ACE-like potentials, assembled node by node and fitted to the demo's silicon.

    python forms.py

writes snap.etn and ace.etn, which run in LAMMPS, and their diagrams.
"""

from pathlib import Path

import etn

DATA = Path(__file__).resolve().parents[1] / "silicon" / "silicon.xyz"


def snap_like() -> etn.Network:
    """One order-3 tensor on three copies of the features: a linear form in the bispectrum."""
    network = etn.Network()
    features = network.features(radial=6, channels=[3, 2, 2, 1])
    network.dot(network.product(features, features, features.irreps), features)
    return network


def ace_like() -> etn.Network:
    """A chain of products. Each correlation order has coefficients of its own in the sum."""
    network = etn.Network()
    first = network.features(radial=6, channels=[3, 2, 1, 1])
    second = network.product(first, first, "2x0e 2x1o 1x2e 1x3o")
    third = network.product(first, second, "2x0e 1x1o 1x2e")
    orders = network.join(network.join(first, second), third)
    network.product(first, orders, "1x0e")
    return network


if __name__ == "__main__":
    for name, network in {"snap": snap_like(), "ace": ace_like()}.items():
        network.draw(f"{name}.png")
        model = etn.fit(DATA, shape=network, cutoff=5.0, steps=12, verbose=False)
        model.save(f"{name}.etn")
        print(f"{name}.etn has {model.n_parameters} parameters.", *model.notes[1:3])
