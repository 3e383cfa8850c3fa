"""The cost in MD, the time to load, and the size of the file."""

import time
from collections.abc import Callable
from pathlib import Path

import etn
from support.boxes import box
from support.nep import MISSING, nep89
from support.timing import Case, eam, microseconds, start, type_symbols
from support.universal.bench import Bench, verdict

OVER_EAM, UNDER_NEP, SECONDS, MEGABYTES = 6, 8, 1, 5


def _seconds(call: Callable[[], object]) -> float:
    begin = time.process_time()
    call()
    return time.process_time() - begin


def cost(bench: Bench) -> bool:
    """Time on the NbMoTaW box with AVX2, loading, and size. The sample is of the 10 rounds."""
    atoms, small, path = box("NbMoTaW"), box("NbMoTaW", cells=2), Path(bench.model.source).resolve()
    commands = f'pair_style etn precision double\npair_coeff * * "{path}" {type_symbols(atoms)}'
    cases, nep = [eam(atoms), Case(atoms, commands, "avx2")], nep89()
    rounds, turns = min(bench.sample or 10, 10), []
    for _ in range(2):
        turns.append(microseconds(cases, -(-rounds // 2)))
        if nep:
            arguments = nep.arguments(atoms)
            least = min(_seconds(lambda a=arguments: nep.calculate(a)) for _ in range(2))
            turns[-1].append(1e6 * least / len(atoms))
    unit, own, *others = map(min, zip(*turns, strict=True))
    text = f"{own:.2f} µs an atom and step, {own / unit:.2f} times EAM; at most {OVER_EAM}"
    met = [verdict(text, own <= OVER_EAM * unit)]
    if others:
        text = f"NEP89 takes {others[0]:.0f} µs with its neighbour search, {others[0] / own:.1f}"
        met.append(
            verdict(f"{text} times as long; at least {UNDER_NEP}", others[0] >= UNDER_NEP * own)
        )
    else:
        print(MISSING)
        met.append(False)

    in_lammps = _seconds(lambda: start(Case(small, commands)).close())
    in_python = _seconds(lambda: etn.Calculator(path).get_forces(small))
    text = f"the first forces of four elements take {in_lammps:.2f} s in LAMMPS and {in_python:.2f}"
    met.append(
        verdict(f"{text} in Python; at most {SECONDS}", max(in_lammps, in_python) <= SECONDS)
    )
    size = path.stat().st_size / 1e6
    met.append(verdict(f"the file has {size:.2f} MB; at most {MEGABYTES}", size <= MEGABYTES))
    return all(met)
