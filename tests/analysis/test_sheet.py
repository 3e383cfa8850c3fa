"""`etn properties` at 0 K, against what is known of simple crystals and ASE's own builders."""

import json

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, fcc100, fcc111
from ase.calculators.emt import EMT
from ase.optimize import BFGS
from ase.spacegroup import crystal

import etn
from etn.analysis import material_properties
from etn.cli import main
from etn.md.polyanions import in_polyanions
from etn.properties import defects, surfaces
from etn.properties.lattice import Lattice


def values(sheet, side=lambda figure: figure):
    return {figure["name"]: side(figure)["value"] for figure in sheet["figures"]}


@pytest.fixture(scope="module")
def copper():
    """A turned and repeated primitive cell, so that nothing rests on how it is given."""
    atoms = bulk("Cu", a=3.55).repeat((1, 2, 1))
    atoms.rotate(31, (1, 2, 3), rotate_cell=True)
    return material_properties("Cu.etn", atoms, against="universal.etn")


def excess(atoms, each):
    atoms.calc = etn.Calculator("Cu.etn")
    BFGS(atoms, logfile=None).run(0.002)
    return atoms.get_potential_energy() - len(atoms) * each


def test_defects_and_surfaces_are_those_of_cells_that_are_built_by_hand(copper):
    found = values(copper)
    unit = bulk("Cu", a=found["a"], cubic=True)
    each, cell = etn.load("Cu.etn").predict(unit) / 4, unit.repeat(3)
    assert copper["space_group"] == "Fm-3m (225)"
    assert found["vacancy of Cu"] == pytest.approx(excess(cell[1:], each), abs=0.003)
    for name, place in ("octahedral", 0.5), ("tetrahedral", 0.25):
        inserted = cell + Atoms("Cu", [[place * found["a"]] * 3])
        assert found[f"{name} Cu"] == pytest.approx(excess(inserted, each), abs=0.003)
    for name, build in ("(111)", fcc111), ("(100)", fcc100):
        slab = build("Cu", (1, 1, 10), found["a"], vacuum=8)
        energy = excess(slab, each) / (2 * slab.cell.area(2)) * units.m**2 / units.J
        assert found[f"{name} surface"] == pytest.approx(energy, rel=0.005)


def test_the_stable_fault_is_two_layers_of_hcp(copper):
    found, model = values(copper), etn.load("Cu.etn")
    a = found["a"] / 2**0.5
    gap = model.predict(bulk("Cu", "hcp", a=a)) - 2 * model.predict(bulk("Cu", a=found["a"]))
    expected = 1000 * gap / (3**0.5 / 2 * a**2) * units.m**2 / units.J
    assert found["(111) stable fault"] == pytest.approx(expected, rel=0.1)
    assert found["(111) unstable fault"] > 2 * found["(111) stable fault"]


def test_moduli_and_heat_capacity(copper):
    found, curve = values(copper), copper["curves"]["phonons"]["heat_capacity"]
    assert found["bulk modulus"] == pytest.approx((found["C11"] + 2 * found["C12"]) / 3, rel=0.02)
    assert (found["C11"] - found["C12"]) / 2 < found["shear modulus"] < found["C44"]
    # Far above Debye's temperature it falls short of 3 by the mean squared frequency.
    squares = np.mean(np.square(copper["curves"]["phonons"]["frequencies"])) * (47.99 / 1000) ** 2
    assert 3 - curve["values"][-1] == pytest.approx(squares / 4, rel=0.02)


def test_each_side_is_what_it_gives_alone_and_only_a_graded_one_is_marked(copper):
    alone = material_properties("universal.etn", bulk("Cu"), only="cell,defects")
    beside = values(copper, lambda figure: figure["against"])
    assert values(alone) == pytest.approx({name: beside[name] for name in values(alone)}, rel=2e-3)
    odd = material_properties("Cu.etn", bulk("Cu", "diamond", a=5.3), against=EMT(), only="cell")
    assert all(f["outside"] and not f["against"]["outside"] for f in odd["figures"])
    assert not any(f["outside"] for f in copper["figures"] if f["section"] == "cell")


def test_a_compounds_sets_do_not_depend_on_the_zero_of_each_element():
    model = etn.load("universal.etn").restricted(["Ca", "F"])
    moved = model.with_arrays({"lone_energy": model.arrays["lone_energy"] + [3.0, -5.0]})
    sheet = material_properties(
        model, bulk("CaF2", "fluorite", a=5.5), against=moved, only="defects"
    )
    found = values(sheet)
    assert found == pytest.approx(values(sheet, lambda figure: figure["against"]), abs=0.02)
    assert {"Schottky set", "antisite pair with F on Ca"} <= found.keys()
    assert sum(name.startswith("Frenkel pair") for name in found) >= 2


def test_sites_and_planes_by_symmetry_and_whole_polyanions():
    sites = [(0.25, 0.25, 0.023), (0.5, 0.5, 0.5), (0.617,) * 3, (0.25,) * 3, (0, 0, 0)]
    atoms = crystal(
        ["Li", "P", "S", "S", "Cl"], sites, spacegroup=216, cellpar=[10.1] * 3 + [90] * 3
    )
    lattice = Lattice.of(atoms)
    assert in_polyanions(atoms).sum() == 20 and not in_polyanions(bulk("Si").repeat(2)).any()
    for polyanions, count in (False, 3), (True, 5):
        assert sum(d.kind == "vacancies" for d in defects.defects_of(lattice, polyanions)) == count
    for plane in surfaces.planes_of(lattice):
        for slab in (plane.slab(lattice, cut) for cut in plane.cuts):
            assert in_polyanions(slab).sum() == 5 * slab.symbols.count("P")
    names = {name: [n for n, _ in Lattice.of(bulk(name)).planes()] for name in ("Mo", "Cu", "Mg")}
    assert names["Mo"][0] == "(110)" and names["Cu"] == ["(111)", "(100)", "(110)"]
    assert names["Mg"][0] == "(001)"


def command(*words):
    with pytest.raises(SystemExit) as end:
        main(["properties", *map(str, words)])
    return end.value.code


def test_the_command_writes_a_table_json_a_page_and_its_runs(tmp_path, capsys):
    pytest.importorskip("lammps")
    bulk("Cu").write(tmp_path / "Cu.cif")
    (path := tmp_path / "<b>$x.etn").write_text(etn.load("Cu.etn").text())
    words = "--only", "elastic,phonons", "--md", "expansion,rdf,diffusion,conductivity", "-q"
    words += "--temperature", "300,600", "--atoms", 100, "--picoseconds", 2, "--threads", 1
    assert command(path, tmp_path / "Cu.cif", "-o", tmp_path / "Cu.html", *words) == 0
    assert "has not converged" in capsys.readouterr().out
    sheet, page = json.loads((tmp_path / "Cu.json").read_text()), (tmp_path / "Cu.html").read_text()
    assert 5 < values(sheet)["linear expansion"] < 40
    assert page.count("<img") == 5 and "<b>" not in page
    assert len(list(tmp_path.glob("Cu.runs/*/in.lmp"))) == 4


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"only": "bands"}, "there is no 'bands'"),
        ({"md": "rdf", "folder": "."}, "needs a temperature"),
        ({"md": "rdf", "folder": ".", "temperature": "hot"}, "such as 300"),
        ({"md": "melting", "folder": ".", "pressure": None}, "need a pressure"),
        ({"md": "melting"}, "a folder"),
        ({"structure": bulk("Ag")}, "has only Cu"),
        ({"structure": fcc111("Cu", (1, 1, 3), vacuum=8)}, "without vacuum"),
        ({"structure": [bulk("Cu")] * 2}, "one structure"),
    ],
)
def test_bad_requests(keywords, cause):
    with pytest.raises(etn.EtnError, match=cause):
        material_properties("Cu.etn", **{"structure": bulk("Cu")} | keywords)


def test_a_draw_of_a_disordered_crystal_does_not_stay_on_a_saddle():
    """A simple cubic metal is unstable, and only its symmetry holds it."""

    def least_stiffness():
        sheet = material_properties("Cu.etn", atoms, only="cell,elastic")
        return np.linalg.eigvalsh(sheet["curves"]["elastic"]).min()

    atoms = bulk("Cu", "sc", a=2.42)
    assert least_stiffness() < 0
    atoms.arrays["spacegroup_kinds"] = np.zeros(1, int)
    atoms.info["occupancy"] = {"0": {"Cu": 0.98}}
    assert least_stiffness() > 0
