"""Molecular dynamics that watches for the ways in which a potential fails.

    known = Known(model, training_structures)
    jobs = [
        Job(atoms, 1.5 * known.temperature, steps=5000, pressure=0.0, seed=seed)
        for _, atoms in known.starts(3)
        for seed in range(4)
    ]
    for outcome in explore(model, known, jobs, threads=2):
        print(outcome.fault, outcome.picoseconds, outcome.grade, len(outcome.frames))

`Known` holds what the data show, and serves any later model of the same elements and cutoff.
`explore` runs `Job`s, and ends each at its first `Fault`. `Replicas` is the integrator alone.
"""

from etn.md.engine import Job, Replicas
from etn.md.exploring import explore
from etn.md.known import Known
from etn.md.watching import Fault, Outcome

__all__ = ["Fault", "Job", "Known", "Outcome", "Replicas", "explore"]
