"""The page of a site list that was planned under several cases, such as --rounds 2,4.

A count over all rows would count each site several times. So each case gets its own opening
sentence, ranking and tables, which are taken from the page that it would have alone.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

from harqopt._text import counted
from harqopt.results.report.layout import MAX_CURVES, evenly_spaced
from harqopt.results.report.page import Report
from harqopt.results.report.pages.planning.sites import without_fields
from harqopt.results.report.pages.sweep.cases import Cases
from harqopt.results.report.pages.sweep.ranking import Names
from harqopt.results.report.rows import Rows
from harqopt.scenarios.fields import FIELDS


def by_case(rows: Rows, page_of: Callable[[Rows], Report], chosen: Collection[str] = ()) -> Report:
    """The page of `rows`, case by case if they have any. The fields `chosen` are results."""
    whole = page_of(rows)
    names = Names.of(rows).column
    cases = None if names is None else Cases.of(without_fields(rows, chosen), names)
    if cases is None:
        return whole

    shown = evenly_spaced(len(cases), MAX_CURVES)
    pages = {cases.text(case): page_of(rows.take(cases.row_of[case])) for case in shown}
    finding, charts, listings, notes = [], [], [], []
    for number, (case, page) in enumerate(pages.items(), 1):
        finding.append(f"With {case}: {page.finding[0]}")
        for chart in page.charts[:1]:
            name = chart.name if number == 1 else f"{chart.name}-{number}"
            charts.append(replace(chart, name=name, title=f"{chart.title}, with {case}"))
        listings += [replace(one, title=f"{one.title} ({case})") for one in page.listings]
        for note in page.notes:
            is_of_all = all(note in other.notes for other in pages.values())
            notes.append(note if is_of_all else f"With {case}: {note}")

    flags = " and ".join(FIELDS[field.name].flag for field in cases.fields)
    advice = f"For the whole page of one case, select it with {flags}."
    if len(shown) < len(cases):
        advice = f"This page shows {len(shown)} of {len(cases):,} cases. {advice}"
    subject, _, _ = whole.summary.rpartition(": ")
    return replace(
        whole,
        summary=f"{subject}: {counted(len(cases.sites), 'site')} in {len(cases):,} cases.",
        finding=finding,
        notes=[*dict.fromkeys(notes), advice],
        charts=charts,
        listings=listings,
    )
