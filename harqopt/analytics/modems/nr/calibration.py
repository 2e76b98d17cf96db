"""All that was fitted for the `nr` model, and its file. `make calibrate` writes it."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.f32x16 import Singles
from harqopt.analytics.modems.nr.layout import GROUP_STARTS
from harqopt.analytics.modems.nr.modes import Network
from harqopt.analytics.nr_link.transport import MODULATION_ORDERS

FILE_NAME = "calibration.npz"
# The file holds the matrices of a `Network` under these names, from the first layer to the last.
_LAYER_KEYS = ("first", "second", "last")


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted parts of the model.

    Attributes:
        strengths: For each modulation order, each level's strength at the tabulated SNRs.
        networks: For each base graph's number, what turns traits into modes.
        allowances: Two rows: sizes of a code block, and the allowance in dB at each.
        fragile_allowance_db: The allowance for short blocks at high code rates.
    """

    strengths: Mapping[int, Singles]
    networks: Mapping[int, Network]
    allowances: FloatArray = field(default_factory=lambda: np.array([[1.0], [0.0]]))
    fragile_allowance_db: float = 0.0

    def write(self, path: Path) -> None:
        """Store it as a NumPy archive."""
        arrays = {f"strengths_{order}": table for order, table in self.strengths.items()}
        for graph, network in self.networks.items():
            for name, matrix in zip(_LAYER_KEYS, network, strict=True):
                arrays[f"{name}_{graph}"] = matrix
        contents: dict[str, Any] = {
            "allowances": self.allowances,
            "fragile": self.fragile_allowance_db,
            **arrays,
        }
        np.savez(path, **contents)


@functools.cache
def shipped() -> Calibration:
    """The calibration that comes with the package."""
    with (resources.files(__package__) / FILE_NAME).open("rb") as file, np.load(file) as arrays:
        return Calibration(
            strengths={order: arrays[f"strengths_{order}"] for order in MODULATION_ORDERS},
            networks={
                graph: Network(*(arrays[f"{name}_{graph}"] for name in _LAYER_KEYS))
                for graph in GROUP_STARTS
            },
            allowances=arrays["allowances"],
            fragile_allowance_db=float(arrays["fragile"]),
        )
