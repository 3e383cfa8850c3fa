"""How well the grade tells large force errors from small ones, on the teacher's labels."""

import itertools

import numpy as np
from ase import Atoms
from scipy.stats import rankdata, spearmanr

from potentials.universal import lattices, rounds
from potentials.universal.matter import Matter
from support.universal import forces
from support.universal.bench import Bench, verdict

_RECIPE_ATOMS, _SET_ATOMS = 15_000, 1000
_BINS = 0, 0.5, 1, 2, 4, np.inf


def _record(atoms: Atoms, labels: np.ndarray) -> dict[str, list]:
    arrays = {"numbers": atoms.numbers, "positions": atoms.positions, "cell": atoms.cell.array}
    return {
        key: value.tolist()
        for key, value in (arrays | {"pbc": atoms.pbc, "forces": labels}).items()
    }


def _recipe_frames(bench: Bench) -> list[dict[str, list]]:
    """Like those of round 0, from a seed that no shard has."""
    matter = Matter(lattices.table(bench.teacher, bench.cache.parent))
    rng = np.random.default_rng([len(rounds.SPLITS), 0, 0])
    frames = rounds.first_round(bench.teacher, matter, rng, _RECIPE_ATOMS)
    return [_record(frame.atoms, frame.forces) for frame in frames]


def _test_frames(bench: Bench) -> list[dict[str, list]]:
    """Geometries that do not come from the recipe."""
    chosen = []
    for name in forces.SETS:
        frames = forces.read(name)
        chosen += frames[:: max(1, sum(map(len, frames)) // _SET_ATOMS)]
    labelled = zip(chosen, bench.teacher.label_many(chosen), strict=True)
    return [_record(atoms, results["forces"]) for atoms, results in labelled]


def separation(grades: np.ndarray, errors: np.ndarray) -> float:
    """The chance that one of the worst 5 % has a higher grade than one of the rest."""
    worst = errors >= np.percentile(errors, 95)
    count = worst.sum()
    return float((rankdata(grades)[worst].mean() - (count + 1) / 2) / (len(errors) - count))


def _report(bench: Bench, title: str, records: list[dict[str, list]]) -> None:
    grades, errors, sizes = [], [], []
    for record in records:
        atoms = Atoms(**{key: value for key, value in record.items() if key != "forces"})
        calculator = bench.calculator(atoms.symbols)
        grades.append(calculator.get_property("grades", atoms))
        errors.append(np.linalg.norm(calculator.get_forces(atoms) - record["forces"], axis=1))
        sizes.append(np.linalg.norm(record["forces"], axis=1))
    by_frame = np.array([(g.max(), e.max()) for g, e in zip(grades, errors, strict=True)]).T
    grades, errors, sizes = map(np.concatenate, (grades, errors, sizes))
    print(f"{title}: {len(records)} frames, {len(grades)} atoms")
    rows = {"atoms": (grades, errors), "worst atoms of frames": by_frame}
    for name, pair in (rows | {"atoms, by their force instead": (sizes, errors)}).items():
        print(
            f"  {name:30} rank correlation {spearmanr(*pair)[0]:.2f},"
            f" area under the ROC curve for the worst 5% {separation(*pair):.2f}"
        )
    for low, high in itertools.pairwise(_BINS):
        if (within := (low <= grades) & (grades < high)).any():
            rmse = 1000 * np.sqrt(np.mean(errors[within] ** 2) / 3)
            print(f"  grades {low:3g} to {high:3g}: {within.mean():6.1%}, {rmse:5.0f} meV/Å")


def grade(bench: Bench) -> bool:
    """The grade against the force errors. The sample is of the frames of each kind."""
    if not any(name.startswith("grade") for name in bench.model.arrays):
        return verdict("the model has no grade", False)
    for title, make in ("recipe", _recipe_frames), ("test-set", _test_frames):
        records = bench.cached(f"{title}-frames", lambda make=make: make(bench))
        known = [each for each in records if bench.knows(Atoms(numbers=each["numbers"]).symbols)]
        if len(chosen := bench.some(known)) > 1:
            _report(bench, title, chosen)
    return True
