"""What a sweep says about candidates of a rate set whose rounds do not fit the carrier.

`solve` adds these sentences to the `message` column under a real modem.
"""

import numpy as np

from harqopt.optimizer.channels import Group
from harqopt.results.columns import Columns

# Each message gives this reason why a candidate does not fit, and some give this remedy.
_RULE = "a round needs more resource elements than a slot has"
_REMEDY = "Give a smaller block_bits or fewer prbs, or a wider carrier"


def note_given_candidates(group: Group, columns: Columns) -> tuple[str, ...]:
    """Add a sentence to each row whose given candidate does not fit, and return the sentences."""
    batch, rate_set = group.batch, group.batch.link_options.rate_set
    assert rate_set is not None
    fitting = group.eligibility.fitting
    # This dictionary serves as an ordered set.
    sentences: dict[str, None] = {}
    for row in np.flatnonzero(~fitting[np.arange(len(batch)), batch.candidate]):
        index = rate_set.index[batch.candidate[row]]
        sentence = f"Index {index} does not fit its carrier: {_RULE}. {_REMEDY}"
        sentence += ", or a higher index." if fitting[row].any() else "."
        columns["message"][row] += f" {sentence}"
        sentences[sentence] = None
    return tuple(sentences)


def note_candidates_left_out(group: Group, columns: Columns) -> None:
    """Say in each row's message how many candidates could not be chosen, if any."""
    # A rate is left out if it fits at no rank.
    by_rank = group.eligibility.fitting.reshape(len(group.batch), len(group.setup.ranks), -1)
    fitting = by_rank.any(axis=1)
    candidates = fitting.shape[1]
    left_out = candidates - fitting.sum(axis=1)
    for row in np.flatnonzero(left_out):
        if left_out[row] == candidates:
            columns["message"][row] = f"No rate of the set fits the carrier: {_RULE}. {_REMEDY}."
        else:
            columns["message"][row] += (
                f" Rates that do not fit the carrier were left out "
                f"({left_out[row]} of {candidates}): {_RULE}."
            )
