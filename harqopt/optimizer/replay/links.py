"""`replay --by`: each link of a trace is replayed on its own, and the results are joined."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa

from harqopt._arrow import to_arrow
from harqopt._notes import Note, as_lines
from harqopt._text import counted
from harqopt.analytics.closed_loop.engine import Progress, part_of
from harqopt.errors import InputError
from harqopt.results.command_result import CommandResult
from harqopt.scenarios.text.problems import quoted
from harqopt.scenarios.traces.trace import Trace

# The notes of at most this many links are said. More would flood the terminal.
_MAX_LINKS_IN_NOTES = 5


def replay_links(
    trace: Trace, replay_one: Callable[[Trace, Progress], CommandResult], progress: Progress
) -> CommandResult:
    """The rows of every link, behind its labels. A link that cannot be replayed gets a warning.

    Raises:
        InputError: if no link can be replayed, or the result has a column named like one of `by`.
    """
    replayed: list[tuple[Trace, CommandResult]] = []
    refusals = []
    count = len(trace.labels)
    for position, group in enumerate(trace.groups()):
        link = replace(group, notes=trace.notes, unread=trace.unread)
        if not len(link):
            refusals.append(f"{link.name}: no row has both a time and an SNR.")
            continue
        try:
            result = replay_one(link, part_of(progress, position / count, (position + 1) / count))
        except InputError as error:
            refusals.append(str(error))
            continue
        replayed.append((link, replace(result, table=_labelled(link, result.table))))
    if not replayed:
        raise InputError(refusals[0])

    notes = list(_joined_notes(replayed))
    table = pa.concat_tables([result.table for _, result in replayed], promote_options="default")
    if refusals:
        text = f"Left out {counted(len(refusals), 'link')} of {count:,}. The first: {refusals[0]}"
        notes.append(Note.unused(text, warns=True))
        table = _with_warning(table, text)
    about = {**(replayed[0][1].about or {}), "assumptions": as_lines(notes)}
    return CommandResult(table, tuple(notes), about)


def _with_warning(table: pa.Table, text: str) -> pa.Table:
    """The table with `text` after each row's warnings, so that a file and its report have it."""
    messages = [f"{message} {text}".lstrip() for message in table["message"].to_pylist()]
    return table.set_column(table.column_names.index("message"), "message", to_arrow(messages))


def _labelled(link: Trace, table: pa.Table) -> pa.Table:
    """A link's rows, with a column in front for each of its labels."""
    (label,) = link.labels
    for position, (header, value) in enumerate(zip(link.by, label, strict=True)):
        if header in table.column_names:
            raise InputError(
                f"--by: the result has a column {quoted(header)} of its own. Rename it."
            )
        table = table.add_column(position, header, to_arrow([value] * len(table)))
    return table


def _joined_notes(replayed: Sequence[tuple[Trace, CommandResult]]) -> Iterator[Note]:
    """The notes that all links have, once; and then the others under their links' names."""
    links_with = Counter(note for _, result in replayed for note in dict.fromkeys(result.notes))
    shared = [note for note, count in links_with.items() if count == len(replayed)]
    yield from shared

    def own_notes(result: CommandResult) -> list[Note]:
        return [note for note in result.notes if note not in shared]

    # The sort is stable, and brings the links with a warning to the front.
    ranked = sorted(replayed, key=lambda pair: not any(note.warns for note in own_notes(pair[1])))
    for link, result in ranked[:_MAX_LINKS_IN_NOTES]:
        for note in own_notes(result):
            yield note if note.text.startswith(link.name) else note.at(link.name)
    unsaid = ranked[_MAX_LINKS_IN_NOTES:]
    if unsaid:
        yield Note.caveat(
            f"A file has the warnings of {counted(len(unsaid), 'more link')}.",
            warns=any(note.warns for _, result in unsaid for note in own_notes(result)),
        )
