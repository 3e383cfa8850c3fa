"""A damaged or absurd model file gives an error that names it, quickly and in little memory."""

import random
import re
import subprocess
import sys

import pytest
from ase import Atoms
from ase.data import chemical_symbols

import etn
from etn.model.inputs import typical_rows
from etn.model.model import parse
from model_texts import lists_for, potential
from seeds import format_2_texts, format_3_texts, seed_texts

WORDS = "0 1 -1 2 7 513 99999999999999999999 1e308 1e-320 nan inf x 1x1e 0x0e -> shares end # \0 é"


def mutated(text, rng):
    lines = [line.split() for line in text.splitlines()]
    for _ in range(rng.choice([1, 1, 2, 3])):
        at, other = rng.randrange(len(lines)), rng.choice(lines)
        place = rng.randrange(len(lines[at]) + 1)
        match rng.randrange(5):
            case 0:
                del lines[at]
            case 1:
                lines.insert(at, list(other))
            case 2:
                del lines[at][place : place + 1]
            case 3:
                lines[at].insert(place, rng.choice(other or ["0"]))
            case 4:
                lines[at][place : place + 1] = [rng.choice(WORDS.split(" "))]
    return "\n".join(map(" ".join, lines)).encode()


def test_mutations_are_refused_by_name_or_give_a_model_that_reads_back():
    rng = random.Random(0)
    seeds = seed_texts()
    accepted = 0
    for _ in range(5000):
        text = mutated(rng.choice(seeds), rng)
        try:
            model = parse(text, "mutant.etn")
        except etn.EtnError as error:
            assert str(error).startswith("mutant.etn"), text
            continue
        accepted += 1
        assert parse(model.text().encode(), "again").text() == model.text()
        dimer = Atoms([model.elements[0], model.elements[-1]], [[0, 0, 0], [0, 0, 0.09]])
        lists = model._lists()
        model._add(lists, dimer, typical_rows(model.inputs, 2))
        assert lists.evaluate(model._potential)[1].shape == (2, 3)
    assert 100 < accepted < 2500


def test_mutations_of_format_2_are_refused_by_name_or_can_be_evaluated():
    rng = random.Random(0)
    seeds = format_2_texts()
    accepted = 0
    for text in [*seeds, *(mutated(rng.choice(seeds), rng).decode() for _ in range(2000))]:
        try:
            model = potential(text)
        except etn.EtnError as error:
            assert text not in seeds and str(error).startswith("test"), text
            continue
        accepted += 1
        elements = model.content()["elements"]
        dimer = Atoms([elements[0], elements[-1]], [[0, 0, 0], [0, 0, 0.09]])
        assert lists_for(text, [dimer]).evaluate(model)[1].shape == (2, 3)
    assert 40 < accepted < 1000


def test_mutations_of_format_3_are_refused_by_name_or_read_back_and_can_be_evaluated():
    rng = random.Random(0)
    seeds = [text.encode() for text in format_3_texts()]
    accepted = 0
    for text in [*seeds, *(mutated(rng.choice(seeds).decode(), rng) for _ in range(2000))]:
        try:
            model = parse(text, "mutant.etn")
            dimer = Atoms([model.elements[0], model.elements[-1]], [[0, 0, 0], [0, 0, 0.09]])
            dimer.calc = etn.Calculator(model)
            assert dimer.get_forces().shape == (2, 3)
        except etn.EtnError as error:
            assert text not in seeds and str(error).startswith("mutant.etn"), text
            continue
        accepted += 1
        assert parse(model.text().encode(), "again").text() == model.text()
    assert 40 < accepted < 1000


def test_every_truncation_is_refused():
    text = seed_texts()[1].rstrip().encode()
    for size in range(len(text)):
        with pytest.raises(etn.EtnError, match=r"cut\.etn"):
            parse(text[:size], "cut.etn")


def absurd_files():
    """Name: text, and what the message must say."""

    def text(*lines, elements="Mo", cutoff=5):
        head = ["etn 1", f"elements {elements}", f"cutoff {cutoff}", "basis chebyshev 1 0 2"]
        return "\n".join([*head, *lines, "end"])

    def features(radial=2, species=1, channels=1, n_l=1):
        counts = {"radial": radial, "species": species, "channels": channels}
        return "node 0 features " + " ".join(f"{k}{f' {n}' * n_l}" for k, n in counts.items())

    wide = " ".join(f"512x{l}{'eo'[l % 2]}" for l in range(7))
    chain = [f"node {k} linear {k - 1} -> 1x0e" for k in range(1, 100_000)]
    every_element = " ".join(chemical_symbols[1:])
    return {
        "cutoff": (text(features(), cutoff=1e9), "20"),
        "radial": (text(features(radial=2**31 - 1)), "24"),
        "channels": (text(features(channels=10**30)), "512"),
        "angular": (text(features(n_l=100_000)), "at most 6"),
        "nodes": (text(features(), *chain), "64"),
        "species": (text(features(24, 512, 512, 7), elements=every_element), "8,000,000"),
        "product": (text(features(1, 1, 512, 7), f"node 1 product 0 0 -> {wide}"), "8,000,000"),
        "extents": (text(features(), chain[0], "array 0.A0 2000000000 2000000000 9"), "0.A0"),
        "grade": (
            text(features(1, 1, 512, 7), chain[0], "array grade 1 2000000000"),
            "8,000,000|30,000,000|grade",
        ),
    }


CAPPED = """
import resource, sys, time
from etn import EtnError, load
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (64 << 20), resource.RLIM_INFINITY))
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 5, resource.RLIM_INFINITY))
for path in sys.argv[1:]:
    try:
        print("accepted", load(path))
    except EtnError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set through /proc")
def test_absurd_sizes_are_refused_within_64_mib(tmp_path):
    expected = {}
    for name, (text, cause) in absurd_files().items():
        (tmp_path / f"{name}.etn").write_text(text)
        expected[f"{name}.etn"] = cause
    with open(tmp_path / "huge.etn", "wb") as sparse:
        sparse.truncate(300 << 20)
    expected["huge.etn"] = "256 MiB"
    command = [sys.executable, "-c", CAPPED, *expected]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for message, (name, cause) in zip(done.stdout.splitlines(), expected.items(), strict=True):
        assert re.match(rf"{name}.*({cause})", message)
