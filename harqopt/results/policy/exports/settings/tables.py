"""What a table assumes of a stack: as a file of settings, or as notes on a header.

Both come from the same `StackSettings`, so a header names the very keys that the file sets.
"""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt.analytics.channel import Combining
from harqopt.errors import InputError
from harqopt.results.policy.exports.settings import files
from harqopt.results.policy.exports.settings.assumed import Chooser, StackSettings
from harqopt.results.policy.exports.srsran_downlink import no_downlink
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.table import NO_RATE, PolicyTable
from harqopt.results.policy.unmet import unmet_warnings
from harqopt.scenarios.link.direction import Direction

# srsRAN asks for a CQI this often by default, and every 10 ms at best.
_CQI_PERIOD_MS = 20


def table_settings(
    policy: PolicyRecord, stack: str, direction: Direction | None
) -> tuple[str, tuple[Note, ...]]:
    """The file for a policy of one table, and its notes. It has the directions of the header.

    Raises:
        InputError: for several tables, one without a rate, or what the stack cannot be set to.
    """
    title = files.configuration_of(stack).title
    try:
        table = policy.table()
    except InputError as error:
        raise InputError(f"{title}'s settings are for one table, but {error}") from None
    if all(row.rate_index == NO_RATE for row in table.intervals):
        raise InputError(
            "The table has no rate at any SNR, so no setting makes it of use. Loosen the limits, "
            "and build the policy again."
        )
    directions = _assumed_by_table(policy, table, stack, direction)
    about = [
        f"Settings for {title}, for a table built by harqopt {policy.version}.",
        f"Promise: {policy.promise}. {policy.promise.text}",
        *(f"Given: {fields_text(scenario.given)}" for scenario in table.scenarios),
    ]
    notes = [
        files.only_with("the table's header", stack, directions),
        *unmet_warnings([table]),
        *_on_the_cqis_age(table, stack, directions),
    ]
    if table.relayed:
        text = f"This table counts on a relay, which {title} cannot be set to schedule."
        notes.append(Note.caveat(text, warns=True))
    if stack == "oai":
        notes += _on_oais_loop(directions)
    return files.settings_text(stack, directions, about, notes)


def header_notes(policy: PolicyRecord, stack: str, direction: Direction | None) -> list[Note]:
    """The defaults that would void the promise of a header's one table, and what cannot be set."""
    table = policy.table()
    directions = _assumed_by_table(policy, table, stack, direction)
    try:
        defaults = files.voiding_defaults(stack, directions)
    except InputError as error:
        # The arrays are still right for a stack whose source is changed to match.
        return [Note.caveat(str(error), warns=True)]
    return [
        *files.beyond_settings(stack, directions),
        *_on_the_cqis_age(table, stack, directions),
        defaults,
    ]


def _assumed_by_table(
    policy: PolicyRecord, table: PolicyTable, stack: str, direction: Direction | None
) -> list[StackSettings]:
    """What the table assumes of the direction named, or else of each that has an array."""
    chosen = [direction] if direction else list(Direction)
    if stack == "srsran" and (obstacle := no_downlink(policy, table)):
        if direction is Direction.DOWNLINK:
            raise InputError(obstacle)
        chosen = [Direction.UPLINK]
    models = [scenario.propagation for scenario in table.scenarios]
    # A table keeps its limits in each scenario that it covers, so the one that loses least is set.
    model = max(models, key=lambda one: (one.rounds, one.combining is Combining.IR))
    return [
        StackSettings(
            direction=one,
            chooser=Chooser.TABLE,
            rate_set=policy.rate_set,
            rounds=model.rounds,
            combining=model.combining,
            modem=policy.modem,
            max_mcs=max(row.rate_index for row in table.intervals),
            layers=max(max(each.ranks) for each in models),
            has_power_offsets=any(model.source_power_db),
        )
        for one in chosen
    ]


def _on_the_cqis_age(
    table: PolicyTable, stack: str, directions: list[StackSettings]
) -> Iterator[Note]:
    """A warning where srsRAN's downlink has older reports than any that the table is for."""
    if stack != "srsran" or all(assumed.is_uplink for assumed in directions):
        return
    given = (scenario.given.get("report_age_ms") for scenario in table.scenarios)
    ages_ms = [age for age in given if isinstance(age, int | float)]
    if ages_ms and max(ages_ms) < _CQI_PERIOD_MS:
        yield Note.caveat(
            f"The table is for reports {max(ages_ms):g} ms old, but srsRAN's downlink keeps a CQI "
            f"for csi_rs_period: {_CQI_PERIOD_MS} ms by default, and 10 at the least. For the "
            "downlink, give a --report-age-ms of that period and about 5 ms more. For the uplink "
            "alone, give --direction uplink.",
            warns=True,
        )


def _on_oais_loop(directions: list[StackSettings]) -> Iterator[Note]:
    """Notes on OAI's own loop, which runs wherever there are retransmissions."""
    for assumed in directions:
        if not assumed.retransmits:
            continue
        if assumed.is_uplink:
            yield Note.caveat(
                f"With {assumed.rounds} rounds, OAI cannot be set to use the table in the uplink: "
                "its own loop chooses the MCS, without the promise. Build with --rounds 1, or tune "
                "that loop with harqopt tune --stack oai.",
                warns=True,
            )
        else:
            yield Note.caveat(
                "In the downlink the table only caps the MCS. OAI's own loop runs below that cap, "
                "so the throughput can be lower than the table's."
            )
