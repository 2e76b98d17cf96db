"""A policy as a MATLAB file: a column vector for each column of the CSV, and the record."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from harqopt.results.atomic import atomic_path
from harqopt.results.policy.document import MEANINGS, describe
from harqopt.results.policy.exports.rows import interval_columns
from harqopt.results.policy.record import PolicyRecord

# The bytes of free text that open the file. SciPy puts the time there.
_TITLE_BYTES = 116


def write_mat(path: Path, policy: PolicyRecord) -> None:
    from scipy.io import savemat

    counts = [len(table.intervals) for table in policy.tables]
    columns = {"table_number": np.repeat(np.arange(len(counts)) + 1, counts)}
    variables = {name: _vector(v) for name, v in (columns | interval_columns(policy)).items()}
    variables |= {
        "rate_set": policy.rate_set.name,
        "modem": policy.modem.value,
        "snr_meaning": MEANINGS[policy.axis],
        "harqopt": json.dumps(describe(policy, intervals=False)),
    }
    with atomic_path(path) as draft:
        savemat(str(draft), variables, appendmat=False, oned_as="column", do_compression=True)
        with draft.open("rb+") as file:
            file.write(b"MATLAB 5.0 MAT-file, a rate policy of harqopt".ljust(_TITLE_BYTES))


def _vector(values: Any) -> Any:
    """Text as a cell array. Integers become doubles, since MATLAB rounds whatever they touch."""
    if values.dtype.kind in "OU":
        return np.array([text or "" for text in values.tolist()], dtype=object)
    return values if values.dtype == bool else values.astype(float)
