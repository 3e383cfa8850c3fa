"""From a structure and a teacher to a potential. See docs/learning.md."""

from etn.learning.driver import learn
from etn.learning.jobs import WaitingForJobs

__all__ = ["WaitingForJobs", "learn"]
