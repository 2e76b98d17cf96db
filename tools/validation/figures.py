"""The paper's seven result figures, each with the exact value and a simulation beside it."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray
from harqopt.analytics import (
    Channel,
    Counts,
    Link,
    conditional_outage,
    exact_outage,
    long_term_throughput,
    simulate,
)
from harqopt.analytics.fading.nakagami import Nakagami
from harqopt.analytics.paper import (
    MatchedChannel,
    Matching,
    run_moments,
    sufficient_degree,
)
from harqopt.analytics.paper.moments import MAX_DEGREE
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.approximate.estimates import choose
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.results.report.style import COLOURS
from tools.validation.page import Page, add_legend, panels

RATE = 4.0
# Each simulated point gets the packets for this many losses, within these limits; or is left out.
LOSSES, MIN_PACKETS, MAX_PACKETS, MIN_OUTAGE = 200, 50_000, 3_000_000, 5e-6
# The probability that a check against simulation fails although the evaluator is right.
FALSE_ALARM = 1e-3


def example(snr_db: ArrayLike = 10, *, m: ArrayLike, rho: ArrayLike, rounds: int = 4) -> Channel:
    """The paper's example: Ω_SD = 0.5 and Ω_SR = Ω_RD = 1."""
    hop = Link.from_db(snr_db, m, rho, rounds)
    return Channel(Link(hop.snr / 2, hop.m, hop.lam), hop, hop)


def limits_of(target: FloatArray) -> Limits:
    return Limits(target, *np.full((3, len(target)), np.inf))


@dataclass
class Simulated:
    """The simulated points of one figure, each with the exact value that it should enclose."""

    points: list[tuple[Counts, float]] = field(default_factory=list)

    def draw(self, panel: Axes, x: float, counts: Counts, exact: float, colour: str) -> None:
        self.points.append((counts, exact))
        panel.vlines(x, *counts.interval(), color=colour)
        panel.plot(x, counts.outage().probability, "o", color=colour, fillstyle="none")

    def check(self, page: Page) -> None:
        level = 1 - FALSE_ALARM / len(self.points)
        inside = []
        for counts, exact in self.points:
            low, high = counts.interval(level)
            inside.append(low <= exact <= high)
        claim = f"all {len(inside)} simulated intervals hold the exact outage."
        page.check(claim, all(inside))


def paper_figures(page: Page) -> None:
    page.heading("The paper's figures")
    page.text(
        f"""This section draws the paper's figures again, with the exact outage beside them. The
        settings follow the paper's text wherever it gives them. Unless a figure says otherwise, the
        links have the mean gains Ω_SD = 0.5 and Ω_SR = Ω_RD = 1, the transmit SNR is γ_T = 10 dB,
        and the rate is R = 4 bit/s/Hz. Inverse moment matching (IMM) has degree 6, and its curves
        break off where its outage is 0 or negative. Simulated points have bars for their 95%
        confidence intervals. Each check uses wider intervals, which hold for all points of its
        figure together with a confidence of {1 - FALSE_ALARM:.1%}."""
    )
    _sufficient_degree(page)
    page.heading("The degree and the outage", 3)
    page.text(
        """Both plots show the outage after 4 rounds. In the first, the source sends all 4. In the
        second, it sends 2 and the relay sends the others. The channel has m = 6, Ω'_SD = 1, Ω'_RD =
        2 and ρ = 0.5. The series of degree 0 is the lognormal approximation."""
    )
    _conditional(page)
    _against_snr(page)
    _against_rho(page)
    _against_m(page)
    _best_throughput(page)


def _sufficient_degree(page: Page) -> None:
    page.heading("The degree N̄ against the NMSE ε", 3)
    page.text(
        """The plot shows the degree that the paper's error bound asks for, with m = 6, Ω' = 1 and ρ
        = 0.5. That degree is far higher than the one at which the series stops changing."""
    )
    epsilon = np.logspace(-6, 0, 25)
    moments = run_moments(Link.from_db(0, 6, 0.5, 4), [range(k) for k in (2, 3, 4)], degree=0)[0]
    degrees = sufficient_degree(moments.mean, moments.variance, epsilon[:, None])
    figure, (panel,) = panels("Bound ε on the NMSE", r"Sufficient degree $\bar N$")
    for rounds, degree, colour in zip((2, 3, 4), degrees.T, COLOURS, strict=False):
        panel.semilogx(epsilon, degree, color=colour, label=f"K = {rounds}")
    panel.axhline(MAX_DEGREE, color="black", linestyle=":", label="the cap")
    panel.set_ylim(bottom=0)
    add_legend(figure)
    page.plot(figure, "degree", "The sufficient degree")
    page.check("N̄ falls as ε grows.", (np.diff(degrees, axis=0) < 0).all())


def _conditional(page: Page) -> None:
    simulated = Simulated()
    cases = [_given(page, simulated, 4, "direct"), _given(page, simulated, 2, "relayed")]
    rows = []
    for name, errors in zip(("4 rounds", "2 rounds"), cases, strict=True):
        rows.append([name, *(f"{error:.0%}" for error in errors.values())])
    page.table(["Worst error above 1e-4", *cases[0]], rows)
    simulated.check(page)
    page.check(
        "IMM of degree 6 beats the lognormal and regular moments, as the paper says.",
        all(e["IMM, N = 6"] < min(e["IMM, N = 0"], e["regular moments, N = 6"]) for e in cases),
    )


def _given(page: Page, simulated: Simulated, source_rounds: int, name: str) -> dict[str, float]:
    """Plot the outage given so many rounds from the source; return each series' worst error."""
    sd, rd = (Link(np.full(4, snr), 6, 0.5**0.25) for snr in (1, 2))
    channel, rates = Channel(sd, sd, rd), np.linspace(0.8, 6.8, 121)
    exact = conditional_outage(channel, rates[None])[0][0, :, source_rounds - 1]
    figure, (panel,) = panels("Rate R (bit/s/Hz)", f"Outage P(4 | BC = {source_rounds})")
    panel.semilogy(rates, exact, color="black", label="exact")

    errors, shown = {}, exact > 1e-4
    fits = {f"IMM, N = {degree}": (degree, Matching.INVERSE) for degree in (0, 3, 6)}
    fits["regular moments, N = 6"] = (6, Matching.REGULAR)
    for (label, fit), colour, dashes in zip(
        fits.items(), COLOURS, ("-.", ":", "--", ":"), strict=False
    ):
        values = MatchedChannel.fit(channel, *fit).conditional_outage(rates[None])
        values = values[0, :, source_rounds - 1]
        panel.plot(rates, _positive(values), dashes, color=colour, label=label, linewidth=2)
        errors[label] = np.abs(values / exact - 1)[shown].max()

    rng = np.random.default_rng(0)
    packets = 1_000_000
    information = np.zeros(packets)
    for link, rounds in ((sd, source_rounds), (rd, 4 - source_rounds)):
        gain = Nakagami(6, tuple(link.lam[0, :rounds])).draw(packets, rng)
        information += np.log2(1 + link.snr[0, 0] * gain).sum(axis=0)
    for rate, value in zip(rates[::8], exact[::8], strict=True):
        if value > 2 * MIN_OUTAGE:
            lost = np.sum(information < rate)
            simulated.draw(panel, rate, Counts(packets, lost, lost, lost), value, "black")
    panel.plot([], "o", color="black", fillstyle="none", label="simulation")
    panel.set_ylim(1e-6, 2)
    add_legend(figure)
    page.plot(figure, name, "Conditional outage against the rate")
    return errors


def _against_snr(page: Page) -> None:
    page.heading("Outage against SNR", 3)
    page.text(
        """Here m = 6. IMM follows the exact outage where that is large. It misses the small outages
        at high SNR, whose slope is the diversity order."""
    )
    snr_db, simulated = np.linspace(0, 25, 76), Simulated()
    figure, axes = panels("Transmit SNR $γ_T$ (dB)", "Outage P(M)", ["ρ = 0.1", "ρ = 0.6"])
    for panel, rho in zip(axes, (0.1, 0.6), strict=True):
        channels = {f"M = {k}": example(snr_db, m=6, rho=rho, rounds=k) for k in (1, 2, 3, 4)}
        _three_ways(panel, snr_db, channels, simulated, every=6)
    axes[0].set_ylim(1e-10, 3)
    add_legend(figure)
    page.plot(figure, "snr", "Outage against SNR")
    simulated.check(page)


def _against_rho(page: Page) -> None:
    page.heading("Outage against the correlation", 3)
    page.text("""Here a packet has up to M = 3 rounds.""")
    rho, simulated = np.linspace(0, 1, 41), Simulated()
    figure, (panel,) = panels("Power correlation ρ", "Outage P(3)")
    channels = {f"m = {m}": example(m=m, rho=rho, rounds=3) for m in (1, 3, 6)}
    exact = _three_ways(panel, rho, channels, simulated, every=8)
    add_legend(figure)
    page.plot(figure, "rho", "Outage against ρ")
    simulated.check(page)
    page.check("the outage rises with ρ.", (np.diff(exact) > 0).all())


def _against_m(page: Page) -> None:
    page.heading("Outage against the fading order", 3)
    page.text(
        """Here ρ = 0.5. With one round, the mean SNR is too low for this rate, so a packet decodes
        only on a peak of the fading. A higher m removes those peaks, and so raises the outage."""
    )
    m, simulated = np.linspace(0.5, 6, 45), Simulated()
    figure, (panel,) = panels("Fading order m", "Outage P(M)")
    channels = {f"M = {k}": example(m=m, rho=0.5, rounds=k) for k in (1, 2, 3, 4)}
    exact = _three_ways(panel, m, channels, simulated, every=4)
    panel.set_ylim(1e-10, 3)
    add_legend(figure)
    page.plot(figure, "m", "Outage against m")
    simulated.check(page)
    page.check("with two rounds or more, the outage falls with m.", (np.diff(exact[1:]) < 0).all())


def _best_throughput(page: Page) -> None:
    page.heading("The best LTAT against the outage target", 3)
    page.text(
        """Here a packet has up to M = 4 rounds. Each method chooses its own rate, and the plot
        shows the throughput (LTAT) that the method itself predicts for that rate."""
    )
    target = np.logspace(-4, 0, 25)
    figure, (panel,) = panels("Outage target ϑ", "Best LTAT (bit/s/Hz)")
    curves, gaps = [], []
    for (m, rho), colour in zip(((1, 0.6), (3, 0.6), (6, 0.6), (6, 0.1)), COLOURS, strict=False):
        channel = example(m=m, rho=rho).take(np.zeros(25, dtype=int))
        limits = limits_of(target)
        few = np.arange(6, 25, 6)
        exact = _ltat_of(best_rate(channel, limits))
        matched = _ltat_of(choose(Method("imm"), channel, limits))
        played = _ltat_of(choose(Method("simulate"), channel.take(few), limits.take(few)))
        panel.semilogx(target, exact, color=colour, label=f"m = {m}, ρ = {rho}")
        panel.plot(target, matched, "--", color=colour)
        panel.plot(target[few], played, "o", color=colour, fillstyle="none")
        curves.append(exact)
        gaps.append(np.abs(played / exact[few] - 1).max())
    _explain_styles(panel)
    add_legend(figure)
    page.plot(figure, "ltat", "LTAT against the target")
    ltat = np.array(curves)
    page.check("the best LTAT never falls as ϑ grows.", (np.diff(np.log(ltat)) > -1e-4).all())
    gain = (ltat[:, -1] / ltat[:, 18] - 1).max()
    page.check(f"above ϑ = 0.1 it gains under 1%, as the paper says ({gain:.2%}).", gain < 0.01)
    page.check(f"simulation finds the same LTAT within 5% ({max(gaps):.1%}).", max(gaps) < 0.05)


def _ltat_of(choice) -> FloatArray:
    return long_term_throughput(choice.rate, choice.outage.probability)


def _three_ways(
    panel: Axes, x: FloatArray, channels: dict[str, Channel], simulated: Simulated, every: int
) -> FloatArray:
    """Draw P(M) of each channel exactly, by IMM and by simulation; return the exact curves."""
    curves, rng = [], np.random.default_rng(0)
    for (label, channel), colour in zip(channels.items(), COLOURS, strict=False):
        exact = exact_outage(channel, RATE, negligible=1e-12).probability[:, -1]
        matched = MatchedChannel.fit(channel).outage(RATE).probability[:, -1]
        panel.semilogy(x, _positive(exact), color=colour, label=label)
        panel.plot(x, _positive(matched), "--", color=colour)
        for row in range(0, len(x), every):
            if exact[row] > MIN_OUTAGE:
                packets = int(np.clip(LOSSES / exact[row], MIN_PACKETS, MAX_PACKETS))
                counts = simulate(channel.take(np.array([row])), RATE, packets, rng)
                simulated.draw(panel, x[row], counts[0, -1], exact[row], colour)
        curves.append(exact)
    _explain_styles(panel)
    return np.array(curves)


def _explain_styles(panel: Axes) -> None:
    for style, label in (("-", "exact"), ("--", "IMM"), ("o", "simulation")):
        panel.plot([], style, color="black", fillstyle="none", label=label)


def _positive(values: FloatArray) -> FloatArray:
    return np.where(values > 0, values, np.nan)
