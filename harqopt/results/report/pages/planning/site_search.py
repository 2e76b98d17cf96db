"""The page of `harqopt search --sites`: which sites are served, by what, and at what gain.

`outcomes` judges each site, and `site_plots` draws. This module words the finding and the tables.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from harqopt._arrays import IntArray
from harqopt.results.report.model import Model
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.pages.planning.by_case import by_case
from harqopt.results.report.pages.planning.demand import demand_text
from harqopt.results.report.pages.planning.margins import decibels
from harqopt.results.report.pages.planning.outcomes import Outcome, Outcomes
from harqopt.results.report.pages.planning.site_plots import SitePlots
from harqopt.results.report.pages.planning.sites import Sites, agreeing
from harqopt.results.report.pages.search.chosen import (
    aim_words,
    chosen_text,
    chosen_value,
    objective_words,
    searched_fields,
)
from harqopt.results.report.pages.search.page import search_conditions
from harqopt.results.report.record import Record
from harqopt.results.report.rows import MAX_ROWS, Rows
from harqopt.results.report.wording import extent, named, sentences
from harqopt.scenarios.result_tables import SITE_SEARCH

# These outcomes each get a table, in this order, and under these titles.
_TITLES = {
    Outcome.RESCUED: "Rescued by a relay",
    Outcome.SHORT: "Falling short",
    Outcome.BETTER_DIRECT: "Served only without a relay",
    Outcome.SERVED: "Served",
}


def site_search_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`."""
    rows.require(SITE_SEARCH)
    page_of = partial(_page, path=path, record=Record.of(path))
    return by_case(rows, page_of, chosen=searched_fields(rows))


def _page(rows: Rows, path: Path, record: Record) -> Report:
    model = Model.of(rows, record)
    sites = Sites.of(rows, searched_fields(rows))
    outcomes = Outcomes.of(sites)
    plots = SitePlots(outcomes)

    searched = named(searched_fields(rows)) or "rate"
    return Report(
        title="Best design for each site",
        summary=sites.summary(f"A search of {searched} for the {aim_words(outcomes.objective)}"),
        finding=list(_finding(outcomes, plots.ranks.order)),
        notes=list(sites.cautions(model)),
        conditions=sentences([*sites.unreliable_counts(), search_conditions(rows, record, model)]),
        scenario=model.added_to(rows.scenario()) | record.facts(),
        charts=list(plots.charts()),
        listings=[*_listings(outcomes, plots.ranks.order), *sites.messages()],
        assumptions=model.assumptions,
    )


def _finding(outcomes: Outcomes, order: IntArray) -> Iterator[str]:
    """The count of the sites served, what was chosen and gained, and who still falls short.

    `order` has the sites from the best to the worst.
    """
    sites = outcomes.sites
    yield _counts(outcomes)
    rescued = order[outcomes.are(Outcome.RESCUED)[order]]
    answered = np.flatnonzero(outcomes.has_rate & ~sites.is_unreliable)
    if len(rescued):
        yield f"A relay rescues {sites.named(rescued)}. {_choice(outcomes, rescued, 'There')}"
    elif len(answered):
        yield _choice(
            outcomes, answered, "At the best point" if len(answered) == 1 else "At the best points"
        )
    if gain := _gain(outcomes):
        yield gain

    short = order[outcomes.are(Outcome.SHORT)[order]][::-1]
    if len(short) and len(sites) > 1:
        lack = "falling short" if outcomes.has_demand else "without a rate"
        yield f"Still {lack}, the worst first: {sites.named(short)}."
    harmed = np.flatnonzero(outcomes.are(Outcome.BETTER_DIRECT))
    if len(harmed):
        yield f"Leave the relay out at {sites.named(harmed)}: only the direct link is enough there."


def _counts(outcomes: Outcomes) -> str:
    """The opening sentence: how many are served, and how many of them need the relay."""
    sites = outcomes.sites
    direct = outcomes.count(Outcome.SERVED) + outcomes.count(Outcome.BETTER_DIRECT)
    rescued = outcomes.count(Outcome.RESCUED)
    if outcomes.has_demand:
        text = sites.share(direct + rescued, "meets its demand", "meet their demand")
    else:
        text = sites.share(direct + rescued, "has a rate", "have a rate") + " within the limits"

    if outcomes.has_relay and direct + rescued:
        if not rescued:
            text += ", and needs no relay for that" if direct == 1 else ", and none needs a relay"
        elif not direct:
            text += ", but only with a relay"
        else:
            text += f": {direct:,} without a relay, and {rescued:,} only with one"
    if unsure := outcomes.count(Outcome.UNSURE):
        text += f"; {agreeing(unsure, 'has', 'have')} no sure answer"
    return f"{text}."


def _choice(outcomes: Outcomes, at: IntArray, opening: str) -> str:
    """A sentence on what the sites `at` reach, and with which values of the searched fields."""
    rows = outcomes.sites.rows
    text = f"{opening}, the {objective_words(outcomes.objective)} is "
    text += f"{extent(outcomes.best[at])}{outcomes.unit}"
    searched = searched_fields(rows)
    if searched == ["relay_position"]:
        percent = extent((100 * rows.numbers("relay_position")[at]).round())
        if percent:
            text += f", with the relay {percent}% of the way from the source"
    elif chosen := chosen_text(rows, at):
        text += f", with {chosen}"
    return f"{text}."


def _gain(outcomes: Outcomes) -> str:
    """A sentence on the median and the greatest gain, if any site has one."""
    sites, objective, gain = outcomes.sites, outcomes.objective, outcomes.gain
    known = np.flatnonzero(~np.isnan(gain))
    if not len(known):
        return ""
    if outcomes.has_relay:
        text = f"Against the direct link, a relay changes the {objective_words(objective)}"
    else:
        text = f"Against its start, the search changes the {objective_words(objective)}"
    if len(known) == 1:
        where = f" at {sites.name(known[0])}" if len(sites) > 1 else ""
        return f"{text} by {_signed_percent(gain[known[0]])}{where}."
    most = known[np.argmax(objective.sign * gain[known])]
    text += (
        f" by {_signed_percent(float(np.median(gain[known])))} in the median, and at best by "
        f"{_signed_percent(gain[most])} at {sites.name(most)}."
    )
    new = int((outcomes.has_rate & ~sites.is_unreliable).sum()) - len(known)
    if new:
        text += f" That leaves out {new:,} that had no rate before."
    return text


def _signed_percent(share: float) -> str:
    """A change for a sentence or a cell. NaN gives an empty text.

    >>> _signed_percent(0.291), _signed_percent(12.5), _signed_percent(-0.004)
    ('+29%', '+1,250%', '-0.4%')
    """
    if np.isnan(share):
        return ""
    return f"{share:+,.0%}" if abs(share) >= 0.1 else f"{share:+.1%}"


def _cell(outcomes: Outcomes, value: float) -> str:
    """A site's result in a table."""
    return outcomes.sites.rows.result_cell(outcomes.column, value) or "no rate"


def _listings(outcomes: Outcomes, order: IntArray) -> Iterator[Listing]:
    """A table for each outcome that occurs, with its worst sites first."""
    sites, rows = outcomes.sites, outcomes.sites.rows
    result = outcomes.unit.strip() or objective_words(outcomes.objective)
    for outcome in _TITLES:
        at = order[outcomes.are(outcome)[order]][::-1]
        if not len(at):
            continue
        title = _TITLES[outcome]
        if outcome is Outcome.SERVED and outcomes.has_relay:
            title = "In no need of a relay"
        shown = at[:MAX_ROWS]
        columns = {
            "SNR (dB)": [decibels(value) for value in sites.optional("snr_db")[shown]],
            "Demand": [demand_text(rows, row) for row in shown],
        }
        if outcomes.has_relay:
            columns["Without a relay"] = [_cell(outcomes, one) for one in outcomes.before[shown]]
        columns[f"Best ({result})"] = [_cell(outcomes, one) for one in outcomes.best[shown]]
        columns["Gain"] = [_signed_percent(share) for share in outcomes.gain[shown]]
        for name in searched_fields(rows):
            # A site without a rate holds its nearest miss, which is no answer.
            columns[name] = [
                chosen_value(rows, name, np.array([row])) if outcomes.has_rate[row] else ""
                for row in shown
            ]
        columns |= sites.rate_cells(shown)
        yield sites.listing(f"{title}: {len(at):,}", at, columns)
