"""Seeded wideband scenarios, over the whole range that the accuracy is promised for."""

import math

import numpy as np

from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.scenarios import load_rate_set
from tools.accuracy.harness import log_uniform
from tools.accuracy.wideband.link import Fields, law_of, transport_format_of
from tools.accuracy.wideband.shifts import shift_to_outage

# The cases take the profiles and the families in turn. Their numbers have no common factor.
PROFILES = ("tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e", "tdla30", "tdlb100", "tdlc300", "tdld30")
FAMILIES = ("any", "report", "full rank", "any", "high code rate", "report", "Chase", "powers")
RATE_SETS = ("64qam", "64qam", "256qam", "256qam", "64qam-lowse", "1024qam")
CORRELATIONS = ("low", "low", "medium", "medium-a", "high")
OUTAGES = (1e-6, 0.2)
# One case in so many has the least outage, one the most, one a single PRB and one the widest band.
EXTREME_EVERY = 13
MAX_PRBS = 273
HIGH_CODE_RATE = 0.8
# A case's SNR is a multiple of this, so that a slightly changed model finds the link in the cache.
LATTICE_DB = 0.5
# With a report, the mean SNR is the one at which the link has this outage without it.
OUTAGE_WITHOUT_REPORT = 0.2
# The report is one of so many plain draws, at this many points of the band.
REPORT_DRAWS, REPORT_POINTS = 64, 48


def family_of(number: int) -> str:
    return FAMILIES[number % len(FAMILIES)]


def placed(seed: int, number: int) -> Fields:
    """A case at an SNR where the model's outage is near one that was drawn for it."""
    rng = np.random.default_rng([seed, number, 3])
    fields = draw_fields(number, rng)
    extremes = dict(enumerate(OUTAGES))
    wanted = extremes.get(number % EXTREME_EVERY, log_uniform(rng, *OUTAGES))
    while not _reaches(fields, OUTAGES[1]):
        # Many layers on a nearly singular channel need more SNR than any cell has.
        fields = draw_fields(number, rng)
    if family_of(number) != "report":
        return fields | {"snr_db": fields["snr_db"] + _lattice_shift(fields, wanted)}
    fields["snr_db"] += _lattice_shift(fields, OUTAGE_WITHOUT_REPORT)
    average = list(ReportAverage)[number // 4 % len(ReportAverage)]
    fields |= _report(fields, average, rng)
    return fields | {"snr_gap_db": -_lattice_shift(fields, wanted)}


def at_outage(fields: Fields, outage: float) -> Fields:
    """The same case, with the gap at which the model has `outage`."""
    shift_db, _ = shift_to_outage(fields, outage)
    return fields | {"snr_gap_db": round(fields.get("snr_gap_db", 0) - shift_db, 1)}


def draw_fields(number: int, rng: np.random.Generator) -> Fields:
    """A scenario without any report, at an SNR where most packets are lost."""

    def one_of(*values: object) -> object:
        return values[rng.integers(len(values))]

    family = family_of(number)
    extremes = {2: 1, 3: MAX_PRBS}
    fields: Fields = {
        "fading": PROFILES[number % len(PROFILES)],
        "prbs": extremes.get(number % EXTREME_EVERY, round(log_uniform(rng, 1, MAX_PRBS))),
        "scs_khz": one_of(15, 30, 30, 60),
        "data_res": one_of(72, 120, 132, 144, 156),
        "rounds": one_of(1, 1, 2, 2, 3, 4, 4, 5, 6, 8),
        "doppler_hz": log_uniform(rng, 2, 400),
        "rtt_ms": one_of(2, 4, 8),
        "rate_set": f"nr-mcs-{one_of(*RATE_SETS)}",
    }
    if fields["fading"].startswith("tdl-"):
        fields["delay_spread_ns"] = log_uniform(rng, 10, 1000)

    antennas = one_of(1, 1, 2, 2, 2, 3, 4, 4, 8)
    layers = one_of(1, int(rng.integers(1, min(antennas, 4) + 1)))
    rate_set = load_rate_set(fields["rate_set"])
    indices = rate_set.index
    if family == "full rank":
        antennas = layers = one_of(2, 2, 3, 4)
        fields["rounds"] = one_of(1, 1, 2, 2, 4)
    elif family == "high code rate":
        antennas = layers = 1
        indices = indices[rate_set.rate / rate_set.orders >= HIGH_CODE_RATE]
        indices = indices if len(indices) else rate_set.index[-1:]
        fields["rounds"] = one_of(1, 1, 2, 4)
    elif family == "Chase":
        fields |= {"combining": "chase", "rounds": one_of(2, 2, 3, 4, 4, 8)}
    elif family == "powers":
        fields["rounds"] = one_of(2, 3, 4)
        fields["source_power_db"] = rng.integers(-4, 5, fields["rounds"]).tolist()
    fields |= {"rx_antennas": antennas, "layers": layers, "rate_index": one_of(*indices.tolist())}
    if antennas > 1:
        fields["antenna_correlation"] = one_of(*CORRELATIONS)
    return fields | {"snr_db": capacity_snr_db(fields)}


def capacity_snr_db(fields: Fields) -> int:
    """The SNR at which an ideal code would just decode, if nothing faded or interfered."""
    transport_format = transport_format_of(fields)
    sinr = 2 ** (transport_format.rate / fields["rounds"]) - 1
    return round(10 * math.log10(sinr * transport_format.layers / fields.get("rx_antennas", 1)))


def _reaches(fields: Fields, outage: float) -> bool:
    _, slope = shift_to_outage(fields, outage)
    return slope > 0


def _lattice_shift(fields: Fields, outage: float) -> float:
    shift_db, _ = shift_to_outage(fields, outage)
    return LATTICE_DB * round(shift_db / LATTICE_DB)


def _report(fields: Fields, average: ReportAverage, rng: np.random.Generator) -> Fields:
    """A report as the channel gives them: the lowest of many, the highest, or any."""
    law, snr = law_of(fields | {"rounds": 1}), np.array([10 ** (fields["snr_db"] / 10)])
    points = min(REPORT_POINTS, law.band.subcarriers)
    reports = average.of(law.draw_sinr(snr, fields["layers"], REPORT_DRAWS, rng, points)[0])
    report = rng.choice([reports.min(), reports.max(), *reports[:2]])
    return {
        "report_snr_db": round(10 * math.log10(report), 1),
        "report_age_ms": int(rng.choice([1, 4, 8, 20])),
        "report_average": average.value,
    }
