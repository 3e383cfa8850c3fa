"""Teachers: potentials that label structures. See docs/teachers.md."""

from etn.teaching._download import weights_file
from etn.teaching._names import teacher
from etn.teaching._nequix import Nequix

__all__ = ["Nequix", "teacher", "weights_file"]
