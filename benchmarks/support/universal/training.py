"""The time and the memory of training in batches, on the labels of the recipe."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from etn.data._packed import Packed
from support.universal.bench import Bench, verdict

# One shell of 16, 8, 6 and 4 channels, some products of three, and two layers of 64.
SHAPE = (
    "features radial 10 10 10 10 channels 16 8 6 4 pairs bias; normalise 0;"
    " linear 1 -> 2x0e 3x1o 3x2e 2x3o per-element; product 2 2 -> 4x0e 3x1o 3x2e 2x3o; join 1 3;"
    " layer 4 -> 64 ramp per-element; layer 5 -> 64 ramp per-element;"
    " features radial 10 channels 1 pairs; layer 6 7 -> 1 none per-element"
)
CONFIG = f'shape = "{SHAPE}"\nembedding = [8, 128]\nbatch_atoms = 2048\nsteps = 1\nthreads = 1\n'
MICROSECONDS, GROWTH, TIMES = 60, 1.1, 10


def _fit(shards: list[Path], valid: Path) -> tuple[int, float, float]:
    """The atoms, the seconds of one pass with its validation, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("fit.toml").write_text(CONFIG)
        words = "fit", *shards, "--valid", valid, "--config", "fit.toml", "-o", "m.etn", "-q"
        process = subprocess.Popen(
            [sys.executable, "-m", "etn", *words],
            cwd=folder,
            env=os.environ | {"ETN_ISA": "avx2"},
            stderr=subprocess.DEVNULL,
        )
        _, status, used = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"the fit ended with the status {status}")
        *_, last = csv.DictReader((folder / "m.curve.csv").read_text().splitlines())
    atoms = sum(Packed.load(shard).n_atoms for shard in shards)
    return atoms, float(last["seconds"]), used.ru_maxrss / 1024


def training(bench: Bench) -> bool:
    """One pass on one core, and on ten times the data. It needs the labels beside the cache."""
    labels = bench.cache.resolve().parent
    shards, valid = sorted(labels.glob("train/*.npz")), labels / "valid" / "r0-000.npz"
    count = min(bench.sample or len(shards), len(shards) // TIMES)
    if not count:
        print(f"{labels} has too few labels; potentials/universal makes them")
        return False
    results = [_fit(shards[:n], valid) for n in (count, TIMES * count)]
    for atoms, seconds, memory in results:
        print(f"{atoms:9,} atoms: {1e6 * seconds / atoms:.1f} µs each, {memory:.0f} MB")
    (_, _, low), (atoms, seconds, high) = results
    quick = verdict(f"at most {MICROSECONDS} µs", 1e6 * seconds <= MICROSECONDS * atoms)
    return (
        verdict(f"memory grows by {high / low:.2f}; at most {GROWTH}", high <= GROWTH * low)
        and quick
    )
