"""The model's error on cases that it was not fitted to, as the SNR it needs for the link's outage.

The calibration fits single packets. These are whole fading scenarios, from a stream of their own.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import harqopt
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.analytics.sampling.bit_level.experiment import Reading
from harqopt.optimizer.models import model_for
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.link.options import ModemKind
from tools.accuracy.harness import log_uniform
from tools.accuracy.nr.link import OPTIONS, Fields, scenario_of

MCS_TABLES = ("64qam", "256qam", "64qam-lowse", "1024qam")
RATE_SETS = (
    *(f"nr-mcs-{name}" for name in (*MCS_TABLES, *MCS_TABLES, "tp-64qam", "tp-64qam-lowse")),
    *(f"nr-cqi-{name}" for name in MCS_TABLES),
)
# Ranges of block_bits, in the proportions in which they are drawn. Large blocks are slow.
SIZES = ((40, 150), (40, 150), (150, 500), (150, 500), *[(500, 8448)] * 5, (8449, 30_000))
LARGEST, LARGEST_EVERY = 100_000, 60
# The cases from this number on take turns: one repeats QAM symbols, and the next fills a few PRBs.
FIRST_SPECIAL = 260
OUTAGES = (1e-6, 0.2)
# The promise, in dB: from so many bits up, below them, and in the median.
LONG_BITS, MAX_LONG_DB, MAX_SHORT_DB, MAX_MEDIAN_DB = 500, 0.5, 1.0, 0.15
# The link is measured to this standard error, and a case has the benefit of so many of them.
PRECISION_DB, BENEFIT = 0.04, 2
# The model is sampled until its stated error, of three standard errors, is this share.
MODEL_ERROR = 0.03
# Rows may decline the promise, but no more than this share of those from `LONG_BITS` up.
MAX_FLAGGED = 0.05
# The search for an SNR starts from a step of this size, and ends at one below the second.
STEPS_DB = (1.0, 0.02)


def draw_fields(seed: int, number: int) -> tuple[Fields, float]:
    """A scenario but for its SNR, and the outage that is wanted of it."""
    rng = np.random.default_rng([seed, number, 2])

    def one_of(*values: object) -> object:
        return values[rng.integers(len(values))]

    name = RATE_SETS[number % len(RATE_SETS)] if number < FIRST_SPECIAL else one_of(*RATE_SETS)
    indices = load_rate_set(name).index.tolist()
    fields: Fields = {
        "rate_set": name,
        "rate_index": one_of(indices[0], indices[-1], *[one_of(*indices)] * 8),
        "block_bits": round(log_uniform(rng, *one_of(*SIZES))),
        "rounds": one_of(1, 2, 2, 3, 4, 4, 4, 5, 6, 8),
        "combining": "chase" if rng.random() < 0.2 else "ir",
        "m": one_of(0.5, 1, 1, 1, 1.5, 2, 3, 6),
    }
    if "1024qam" in name and number % 3 == 0:  # only the last few indices are 1024QAM
        fields["rate_index"] = indices[-1 - number // 3 % 4]
    if number % LARGEST_EVERY == LARGEST_EVERY - 1:
        fields["block_bits"] = LARGEST
    if number >= FIRST_SPECIAL and number % 2:
        del fields["block_bits"]
        fields |= {
            "prbs": one_of(1, 1, 1, 2, 2, 3, 4, 8),
            "data_res": one_of(36, 72, 132, 144, 156),
        }
    elif number >= FIRST_SPECIAL:
        rate_set = load_rate_set(name)
        fields["rate_index"] = one_of(*rate_set.index[rate_set.orders > 2].tolist())
        if rng.random() < 0.6:
            fields |= {"combining": "chase", "rounds": one_of(2, 2, 3, 4, 5, 8, 16)}
        else:
            fields |= {"combining": "ir", "rounds": one_of(5, 5, 6, 8, 12)}
    if rng.random() < 0.6:
        fields["rho"] = one_of(0, 0.2, 0.5, 0.8, 0.95)
    else:
        fields |= {"doppler_hz": log_uniform(rng, 3, 500), "rtt_ms": 4}
    if fields["m"] == 1 and rng.random() < 0.25:
        fields["rice_k_db"] = round(rng.uniform(0, 10))
    if fields["rounds"] > 1 and rng.random() < 0.3:
        fields |= {f"gain_{link}_db": round(rng.uniform(-3, 12)) for link in ("sr", "rd")}
    if fields["rounds"] > 1 and rng.random() < 0.1:
        fields["source_power_db"] = rng.integers(-4, 5, fields["rounds"]).tolist()
    # One round at m = 0.5 would need 120 dB for the least outage.
    least = max(OUTAGES[0], 10 ** (-3.5 * fields["m"] * min(fields["rounds"], 2)))
    return fields, log_uniform(rng, least, OUTAGES[1])


def modelled(fields: Fields, error: float) -> Callable[[float], float]:
    """The model's log outage as a function of the mean SNR, to a relative `error`."""
    channel, transport_format = scenario_of(fields | {"snr_db": 0})
    model = model_for(ModemKind.NR, None, needs_sampling=True)
    last = np.arange(channel.rounds) == channel.rounds - 1
    accuracy = Accuracy(None, lambda _, found: np.where(last, error * found.probability, np.inf))

    def log_outage(snr_db: float) -> float:
        rate, *whole = (np.array([value]) for value in transport_format)
        outage = model.outage(channel, Mcs(rate, np.array([-snr_db]), *whole), accuracy)
        return float(np.log(max(outage.probability[0, -1], 1e-300)))

    return log_outage


def placed(seed: int, number: int) -> Fields:
    """A case at the whole dB at which the model's outage is nearest to the wanted one."""
    fields, wanted = draw_fields(seed, number)
    log_outage = modelled(fields, 0.5)
    low, high = -40, 66
    while high - low > 1:
        middle = (low + high) // 2
        if log_outage(middle) > np.log(wanted):
            low = middle
        else:
            high = middle
    # The SNR is rounded toward the middle of the range of outages, so as to stay within it.
    return fields | {"snr_db": high if wanted > 1e-3 else low}


def compared(measure: Callable[..., Reading], seed: int, number: int) -> dict[str, object]:
    """A positive `error_db` is pessimistic."""
    fields = placed(seed, number)
    snr_db = fields["snr_db"]
    log_outage = modelled(fields, MODEL_ERROR)
    here = log_outage(snr_db)
    slope = max(log_outage(snr_db - STEPS_DB[0]) - here, 0.02) / STEPS_DB[0]
    # The precision is a power of two, so that a slightly changed model finds the link in the cache.
    precision = float(2 ** np.round(np.log2(PRECISION_DB * slope)))
    link = measure(fields, precision)
    # Steps along the first slope find the shift at which the model has the link's outage.
    wanted = np.log(max(link.value, 1e-300))
    error_db = 0.0
    found = here
    for _ in range(5):
        step_db = float(np.clip((found - wanted) / slope, -3, 3))
        error_db += step_db
        if abs(step_db) < 10 * STEPS_DB[1]:
            break
        found = log_outage(snr_db + error_db)
    row = harqopt.outage(**OPTIONS, **fields, jobs=1).iloc[0]
    transport_format = scenario_of(fields)[1]
    return {
        "case": f"case {number}, {fields}",
        "block_bits": transport_format.block_bits,
        "allocated": "prbs" in fields,
        "rounds": fields["rounds"],
        "relay": "gain_sr_db" in fields,
        "chase": fields["combining"] == "chase",
        "order": transport_format.modulation_order,
        "flagged": row.status == "inaccurate",
        "link": link.value,
        "model": np.exp(here),
        "error_db": error_db,
        "noise_db": np.hypot(link.deviation / max(link.value, 1e-300), MODEL_ERROR / 3) / slope,
    }


def faults(rows: pd.DataFrame) -> Iterator[str]:
    claimed = rows[~rows.flagged]
    for row in claimed.itertuples():
        most_db = MAX_LONG_DB if row.block_bits >= LONG_BITS else MAX_SHORT_DB
        if not abs(row.error_db) <= most_db + BENEFIT * min(row.noise_db, most_db / 2):
            yield f"the model is {_told(row)}"
    median = claimed.error_db.abs().median()
    if median > MAX_MEDIAN_DB:
        yield f"the model's median error is {median:.2f} dB"
    flagged = rows.flagged[rows.block_bits >= LONG_BITS]
    if flagged.sum() > max(MAX_FLAGGED * len(flagged), 2):
        yield f"{flagged.mean():.0%} of the rows from {LONG_BITS} bits up are flagged as inaccurate"


def summary(rows: pd.DataFrame) -> str:
    claimed = rows[~rows.flagged]
    kinds = {
        "all but the flagged": claimed,
        "under 150 bits": claimed[claimed.block_bits < 150],
        "150 to 499 bits": claimed[claimed.block_bits.between(150, LONG_BITS - 1)],
        "from 500 bits": claimed[claimed.block_bits >= LONG_BITS],
        "above 8448 bits": claimed[claimed.block_bits > 8448],
        "1024QAM": claimed[claimed.order == 10],
        "over 4 rounds": claimed[claimed.rounds > 4],
        "relay": claimed[claimed.relay],
        "Chase": claimed[claimed.chase],
        "Chase from 16QAM up": claimed[claimed.chase & (claimed.order > 2)],
        "1 to 8 PRBs": claimed[claimed.allocated],
        "outage under 1e-4": claimed[claimed.link < 1e-4],
        "flagged inaccurate": rows[rows.flagged],
    }
    figures = [
        {
            "cases": len(some),
            "median size": some.error_db.abs().median(),
            "least": some.error_db.min(),
            "most": some.error_db.max(),
            "median noise": some.noise_db.median(),
        }
        for some in kinds.values()
    ]
    table = pd.DataFrame(figures, list(kinds)).to_string(float_format="{:.2f}".format)
    worst = claimed.iloc[np.argsort(-claimed.error_db.abs().to_numpy())[:3]].itertuples()
    lines = ["The model's error in dB; below 0 it is optimistic:", table, "At worst it is"]
    return "\n".join([*lines, *(f"  {_told(row)}" for row in worst)])


def _told(row: Any) -> str:
    return (
        f"off by {row.error_db:+.2f} ± {row.noise_db:.2f} dB ({row.model:.3g} for {row.link:.3g}): "
        f"{row.case}"
    )
