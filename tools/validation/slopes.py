"""Deep tails: the outage between the paper's bounds, and its slope against the diversity order."""

import numpy as np

from harqopt.analytics import Channel, Link, exact_outage
from harqopt.analytics.paper import diversity_order, outage_bounds
from harqopt.results.report.style import COLOURS
from tools.validation.figures import RATE, example
from tools.validation.page import Page, add_legend, panels

# m and ρ of the links SD, SR and RD (or of SD alone), for three rounds.
CASES = [
    ((2, 2, 2), (0.5, 0.5, 0.5)),
    ((2, 2, 2), (0.9, 0.9, 0.9)),
    ((2, 2, 2), (1, 1, 1)),
    ((2,), (0.5,)),
    ((2,), (1,)),
    ((3, 2, 0.5), (0.5, 0.5, 0.5)),
    ((0.5, 3, 2), (0.5, 0.5, 0.5)),
    ((1, 0.5, 3), (0.5, 0.5, 0.5)),
    ((1, 0.5, 3), (1, 1, 1)),
    ((2, 2, 1), (0.5, 0.5, 1)),
]


def diversity(page: Page) -> None:
    page.heading("Bounds and diversity")
    page.text(
        """The plot shows the paper's example with M = 4 and ρ = 0.5, down to outages that are far
        too small to simulate."""
    )
    snr_db, enclosed = np.linspace(0, 60, 41), []
    figure, (panel,) = panels("Transmit SNR $γ_T$ (dB)", "Outage P(4)")
    for m, colour in zip((1, 3, 6), COLOURS, strict=False):
        channel = example(snr_db, m=m, rho=0.5)
        exact = exact_outage(channel, RATE).probability[:, -1]
        bounds = outage_bounds(channel, RATE)
        shown = exact > 1e-60
        panel.semilogy(snr_db[shown], exact[shown], color=colour, label=f"m = {m}, exact")
        band = snr_db, np.maximum(bounds.lower, 1e-70), np.maximum(bounds.upper, 1e-70)
        panel.fill_between(*band, color=colour, alpha=0.2, linewidth=0)
        for asymptote in (bounds.lower_asymptote, bounds.upper_asymptote):
            panel.plot(snr_db, asymptote, ":", color=colour)
        enclosed.append(((bounds.lower <= exact) & (exact <= bounds.upper))[shown].all())
    panel.fill_between([], [], color="black", alpha=0.2, linewidth=0, label="between the bounds")
    panel.plot([], ":", color="black", label="their asymptotes")
    panel.set_ylim(1e-55, 1e2)
    add_legend(figure)
    page.plot(figure, "bounds", "The outage between its bounds")
    page.check("the bounds enclose the outage wherever it is above 1e-60.", all(enclosed))

    gaps = []
    for orders, rhos in CASES:
        links = [Link.from_db([55, 60], m, rho, 3) for m, rho in zip(orders, rhos, strict=True)]
        channel = Channel(*links)
        near, far = exact_outage(channel, RATE).probability[:, -1]
        order = diversity_order(channel)[0]
        # The two SNRs are half a decade apart.
        slope = 2 * np.log10(near / far)
        gaps.append(abs(slope - order))
    page.check(
        f"""in {len(CASES)} cases with M = 3 (relayed or not, unequal m, ρ up to 1), the slope from
        55 to 60 dB is within 0.05 of the diversity order (at worst {max(gaps):.0e}).""",
        max(gaps) < 0.05,
    )
