"""A policy as a MATLAB file: a column vector for each column of `rows`, and the record as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from harqopt.results.atomic import atomic_path
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.document import describe, snr_meaning
from harqopt.results.policy.exports.rows import interval_columns
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.searched.columns import field_matrix

# The file opens with this many bytes of free text. SciPy puts the time there, which a fixed title
# replaces, so that the same policy gives the same bytes.
_TITLE_BYTES = 116


def write_mat(path: Path, policy: PolicyRecord) -> None:
    """Write the file. Its `table_number` says which table a row is of, from 1 as MATLAB counts."""
    from scipy.io import savemat

    counts = [len(table.intervals) for table in policy.tables]
    columns = {"table_number": np.repeat(np.arange(len(counts)) + 1, counts)}
    columns |= interval_columns(policy)
    variables = {name: _vector(values) for name, values in columns.items()}
    # A searched field of each round is a matrix with a column for each, instead of text.
    rows = [row for table in policy.tables for row in table.intervals]
    variables |= {name: field_matrix(name, rows) for name in policy.searched_fields}
    variables |= {
        "rate_set": policy.rate_set.name,
        "modem": policy.modem.value,
        "promise": policy.promise.value,
        "snr_meaning": snr_meaning(policy),
        "harqopt": json.dumps(describe(policy, intervals=False)),
    }
    # The rows of a flat link with one antenna have no column for their channel.
    variables.setdefault("channel", channel_texts(policy.scenarios)[0])
    with atomic_path(path) as draft:
        savemat(str(draft), variables, appendmat=False, oned_as="column", do_compression=True)
        with draft.open("rb+") as file:
            file.write(b"MATLAB 5.0 MAT-file, a rate policy of harqopt".ljust(_TITLE_BYTES))


def _vector(values: Any) -> Any:
    """A column for MATLAB. Text becomes a cell array.

    Integers become doubles, since MATLAB rounds the result of any arithmetic with an integer.
    """
    if values.dtype.kind in "OU":
        return np.array([text or "" for text in values.tolist()], dtype=object)
    return values if values.dtype == bool else values.astype(float)
