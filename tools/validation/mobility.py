"""How far the constant ρ that stands in for a speed errs, against true Jakes fading."""

import itertools

import numpy as np

import harqopt
from harqopt.analytics import Channel, Link, simulate
from harqopt.results.report.style import COLOURS
from harqopt.scenarios.mobility import doppler_hz
from tools.validation.figures import FALSE_ALARM
from tools.validation.page import Page, add_legend, panels

SPEEDS_KMH = np.array([1, 2, 3, 5, 8, 12, 17, 25, 32, 40, 60, 120.0])
CARRIER_GHZ, RTT_MS, ROUNDS = 2.0, 8.0, 4
LEVELS_DB, ORDERS, TARGETS = (5, 20), (1, 2), (0.1, 0.01, 0.001)
# The gains of the SR and RD links over the direct one.
RELAYS = {"No relay": (), "Relay, hops 3 dB up": (3, 3), "Relay, SR 10 dB up, RD 3 down": (10, -3)}
# These packets resolve that outage to about 9%. An optimum that promises less is left out.
PACKETS, MIN_PROMISED = 500_000, 0.00099
# How far the true outage may be above the promised one before the mapping counts as unsafe.
TOLERATED = 1.1


def speed_mapping(page: Page) -> None:
    page.heading("From speed to ρ")
    page.text(
        f"""With `--fading constant-rho`, harqopt replaces a speed by one constant correlation ρ
        between the rounds. To test that, the rates that it chooses are simulated with {PACKETS:,}
        packets of true Jakes fading. A packet has up to {ROUNDS} rounds, the carrier is at
        {CARRIER_GHZ:g} GHz, and the rounds are {RTT_MS:g} ms apart. The plot shows the simulated
        outage divided by the one that harqopt predicted, so a value above 1 is optimistic. Each
        line is the worst case among m = {_listed(ORDERS)} and mean SNRs of {_listed(LEVELS_DB)} dB.
        Taking the worst of noisy values lifts the line a little, and the noise is up to 9%. A case
        is left out if its predicted outage is below the smallest target."""
    )
    figure, axes = panels("Speed (km/h)", "True outage / promised outage", list(RELAYS))
    figure.set_figwidth(10.5)
    rows, sure = [], []
    for panel, (name, gains_db) in zip(axes, RELAYS.items(), strict=True):
        cases = [_ratios(gains_db, *case) for case in itertools.product(LEVELS_DB, ORDERS)]
        ratio, low = np.stack(cases, axis=1)  # each (case, speed, target)
        for target, worst, colour, mark in zip(
            TARGETS, np.nanmax(ratio, axis=0).T, COLOURS, "os^", strict=False
        ):
            panel.semilogx(SPEEDS_KMH, worst, marker=mark, color=colour, label=f"ϑ = {target:g}")
        panel.axhline(1, color="black", linestyle=":", label="as promised")
        panel.set_xticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
        values = np.nanmin(ratio), np.nanmedian(ratio), np.nanmax(ratio)
        rows.append([name, *(f"{value:.2f}" for value in values)])
        sure.append(np.nanmax(low))
    axes[0].set_ylim(bottom=0)
    add_legend(figure)
    page.plot(figure, "speed", "True over promised outage")
    page.table(["True over promised", "Least", "Median", "Most"], rows)
    page.check(
        f"at {1 - FALSE_ALARM:.1%}, no ratio is shown to exceed {TOLERATED}.",
        max(sure) <= TOLERATED,
    )


def _ratios(gains_db: tuple[float, ...], snr_db: float, m: float) -> np.ndarray:
    """True over promised outage, and the lower end of its interval: (2, speed, target)."""
    table = harqopt.optimize(
        **dict(zip(("gain_sr_db", "gain_rd_db"), gains_db, strict=False)),
        snr_db=snr_db,
        m=m,
        rounds=ROUNDS,
        carrier_ghz=CARRIER_GHZ,
        rtt_ms=RTT_MS,
        speed_kmh=list(SPEEDS_KMH),
        outage_target=list(TARGETS),
        jobs=1,
    )

    def by_speed_and_target(column: str) -> np.ndarray:
        pivoted = table.pivot(index="speed_kmh", columns="outage_target", values=column)
        return pivoted[list(TARGETS)].to_numpy()

    rate = by_speed_and_target("rate")
    promised = by_speed_and_target("outage")
    level_db = np.full(len(SPEEDS_KMH), snr_db)
    channel = Channel(*(Link.from_db(level_db + gain, m, 0, ROUNDS) for gain in (0, *gains_db)))
    doppler = doppler_hz(SPEEDS_KMH, CARRIER_GHZ)[:, None] * (RTT_MS * 1e-3)
    counts = simulate(channel, rate, PACKETS, np.random.default_rng(0), doppler=doppler)[..., -1]
    points = rate.size * len(RELAYS) * len(LEVELS_DB) * len(ORDERS)
    low, _ = counts.interval(1 - FALSE_ALARM / points)
    resolved = np.where(promised >= MIN_PROMISED, promised, np.nan)
    return np.array([counts.outage().probability, low]) / resolved


def _listed(values: tuple[float, ...]) -> str:
    return " or ".join(map(str, values))
