"""What the reference says about a scenario, kept on disk between runs."""

import hashlib
import pickle
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from tools.accuracy import reference
from tools.accuracy.reference.density import STANDARD, Resolution
from tools.accuracy.reference.optimum import best
from tools.accuracy.reference.protocol import Reference
from tools.accuracy.scenarios import Scenario

CACHE = Path(__file__).parents[2] / ".audit_cache"


@dataclass(frozen=True)
class Truth:
    curves: Reference
    best_rate: float
    best_ltat: float


def truth(scenario: Scenario, folder: Path | None, resolution: Resolution = STANDARD) -> Truth:
    """Compute it, or read it from `folder` if the same source has computed it before."""
    if folder is None:
        curves = Reference(scenario.system, resolution)
        return Truth(curves, *best(curves, scenario.bounds))
    key = repr((scenario.system, scenario.bounds, resolution, np.__version__))
    path = folder / _source_digest() / _digest(key.encode())
    try:
        return pickle.loads(path.read_bytes())
    except (FileNotFoundError, EOFError, pickle.UnpicklingError):  # absent, or cut short
        found = truth(scenario, None, resolution)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps(found))
    return found


@cache
def _source_digest() -> str:
    files = [Path(__file__), *sorted(Path(reference.__file__).parent.glob("*.py"))]
    return _digest(b"".join(file.read_bytes() for file in files))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]
