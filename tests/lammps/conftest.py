"""A test that takes `lmp` is replayed in variants of tests/lammps/lammps_driver.py.

Those are one serial and one parallel variant, or the ones that the mark `variants` names. A name
such as omp-2x3 means 2 ranks of 3 threads. The variants of etn/kk always run, if there are any.
"""

import os

import pytest

from lammps_driver import VARIANTS, Lammps, sample_model

USUAL = "plain-1", "omp-2x3"
ALL = any(os.environ.get(f"ETN_TEST_{name}") for name in ("ALL_VARIANTS", "LMP", "PRELOAD"))


def pytest_configure(config):
    config.addinivalue_line("markers", "variants(*names): the variants of LAMMPS to run a test in")


def pytest_generate_tests(metafunc):
    if "variant" in metafunc.fixturenames:
        mark = metafunc.definition.get_closest_marker("variants")
        names = mark.args if mark else USUAL
        assert set(names) <= {variant.name for variant in VARIANTS}
        chosen = [v for v in VARIANTS if ALL or v.name in names or v.suffix == "kk"]
        metafunc.parametrize("variant", chosen, ids=lambda variant: variant.name)


@pytest.fixture
def lmp(variant, tmp_path):
    """LAMMPS in a folder of its own, where `model` is model.etn."""
    if variant.program is None:
        pytest.skip("the lammps wheel is not installed")
    sample_model().save(tmp_path / "model.etn")
    return Lammps(variant, tmp_path)


@pytest.fixture
def model():
    return sample_model()
