"""The sections of benchmarks/universal.py."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
# The recipe in potentials/universal knows which crystals are held out.
sys.path.append(str(ROOT))
