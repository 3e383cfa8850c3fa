"""Every test that takes `lmp` is replayed in each variant of tests/lammps/lammps_driver.py."""

import pytest

from lammps_driver import VARIANTS, Lammps, sample_model


@pytest.fixture(params=VARIANTS, ids=lambda variant: variant.name)
def lmp(request, tmp_path):
    """LAMMPS in a folder of its own, where `model` is model.etn."""
    if request.param.program is None:
        pytest.skip("the lammps wheel is not installed")
    sample_model().save(tmp_path / "model.etn")
    return Lammps(request.param, tmp_path)


@pytest.fixture
def model():
    return sample_model()
