"""The settings of a VASP run that decide whether its numbers are labels."""

from __future__ import annotations

from dataclasses import dataclass

from etn.data._source import Source

OVERFLOW = "a number overflowed its field and is printed as ****"
ONLY_DFT = "only DFT steps are read, not those of VASP's force field"
_FIRST_FIXED_ICHARG = 10
# ALGO = None, Eigenval and Subrot, which keep the orbitals that they were given.
_FIXED_ORBITALS = (2, 3, 4)
_POTENTIALS_ONLY = ("MBJ", "LMBJ")
TAGS = {"nelm": int, "icharg": int, "ialgo": int, "isif": int, "scalee": float, "metagga": str}


@dataclass
class Settings:
    """INCAR tags, in lower case. None stands for a tag that the file does not state."""

    nelm: int | None = None
    icharg: int | None = None
    ialgo: int | None = None
    isif: int | None = None
    metagga: str = ""
    scalee: float = 1.0

    def accept(
        self, source: Source, index: int, iterations: int, unconverged: bool = False
    ) -> bool:
        """Whether to keep a step that took so many electronic iterations. `source` learns why not.

        VASP 5 claims to have reached EDIFF even if it ran out of steps, so the steps are counted.
        """
        if self.metagga.upper() in _POTENTIALS_ONLY:
            cause = f"METAGGA = {self.metagga.upper()} is a potential that has no total energy"
            source.leave_out(index, cause)
            return False
        if self.scalee != 1:
            source.leave_out(index, f"SCALEE = {self.scalee:g} scales the energy and the forces")
            return False
        if self.icharg is not None and self.icharg >= _FIRST_FIXED_ICHARG:
            cause = f"not self-consistent, ICHARG = {self.icharg} keeps the density fixed"
        elif self.ialgo in _FIXED_ORBITALS:
            cause = f"not self-consistent, IALGO = {self.ialgo} does not optimise the orbitals"
        elif unconverged or (self.nelm is not None and iterations >= self.nelm):
            cause = f"unconverged, the electronic loop ran to its limit NELM = {self.nelm}"
        else:
            return True
        return source.accepts_unconverged(index, cause)

    def stress_is_label(self, source: Source, index: int) -> bool:
        """Whether the tensor that a step prints is its stress. `source` learns why not."""
        if self.isif == 1:
            source.drop_label(index, "stress", "with ISIF = 1, only its trace is right")
        return self.isif != 1
