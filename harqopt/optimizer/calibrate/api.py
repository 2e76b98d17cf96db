"""`harqopt.calibrate`: from a log to a table of BLER curves.

The Python function and the command both call `calibration_of`.
"""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Unpack

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import Note, as_lines, warnings_last
from harqopt._progress import progress_bar
from harqopt._text import counted
from harqopt.analytics.modems.logged.fit import Cells, fit_receiver
from harqopt.analytics.modems.logged.reference import Reference
from harqopt.analytics.nr_link.transport import MIN_BLOCK_BITS
from harqopt.errors import InputError
from harqopt.optimizer.calibrate.curves import columns_of, curves_of
from harqopt.optimizer.calibrate.notes import notes_on
from harqopt.optimizer.calibrate.refusals import refuse_few_outcomes, refuse_poor_fit
from harqopt.optimizer.calibrate.sizes import GivenSize, Sizes
from harqopt.optimizer.gnb_log.first_transmissions import (
    FirstTransmissions,
    read_first_transmissions,
)
from harqopt.results.command_result import CommandResult
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.keywords import LogReading
from harqopt.scenarios.link.load import modulation_faults
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.load import load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.options import OPTION_HELP, ReadOptions
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.other_words import word_hint
from harqopt.scenarios.text.problems import quoted, suggestion
from harqopt.scenarios.transmissions.options import COLUMN_HELP, TransmissionColumns

if TYPE_CHECKING:
    import pandas as pd

# If fewer of the packets have a possible size, the sizes of the others are not trusted either.
_LEAST_DECODABLE_SHARE = 0.5


def calibrate(
    log: TableSource,
    *,
    rate_set: TableSource,
    rounds: int | None = None,
    block_bits: int | None = None,
    prbs: int | None = None,
    data_res: int | None = None,
    snr_unit: str | None = None,
    progress: bool = False,
    **reading: Unpack[LogReading],
) -> pd.DataFrame:
    """Learn a receiver's BLER curves from its logged transmissions.

    Args:
        log: a gNB's log, a table or a DataFrame, with each transmission's MCS, SINR and CRC.
        rate_set: the MCS table that the indices are of: a bundled name, or a table.
        rounds: the most transmissions that the cell gives a packet, if that is known.
        block_bits: the bits of a packet with its CRC, where the log gives no size.
        prbs: its resource blocks, instead of `block_bits`.
        data_res: the resource elements for data in each PRB, where the log does not show them.
        snr_unit: "db" or "linear", if the table does not say.
        progress: show a progress bar, in a terminal or a notebook.
        reading: the options for reading a table, as in `optimize`, and those that name the log's
            columns, such as `mcs_column` and `crc_column`.

    Returns:
        A valid `modem`, with a row for each point of a curve. It has 95% limits, the log's counts,
        and the column `extrapolated`. `attrs["notes"]` says what was found and assumed, and each
        reason for doubt is also a `HarqoptWarning`.

    Raises:
        InputError: for a log that cannot be read, that has too few failures, or whose SINRs do not
            predict its CRCs.

    >>> import pandas as pd
    >>> log = pd.DataFrame({"MCS": 9, "SINR (dB)": np.arange(100.0), "CRC": "OK"})
    >>> calibrate(log, rate_set="nr-mcs-64qam")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    harqopt.errors.InputError: ... has too few failures: 0 among 100 first transmissions, ...
    """
    given = dict(reading)
    options = ReadOptions.taken_from(given)
    columns = TransmissionColumns.taken_from(given)
    # Each `taken_from` has removed the options that it knows.
    if given:
        name = next(iter(given))
        known = [*inspect.signature(calibrate).parameters, *OPTION_HELP, *COLUMN_HELP]
        hint = word_hint(name, known) or suggestion(name, known)
        raise InputError(f"calibrate has no option {quoted(name)}.{hint}")
    size = GivenSize.checked(block_bits=block_bits, prbs=prbs, data_res=data_res)
    rates = checked_rate_set(rate_set, options)
    with progress_bar("Reading", progress, percent=True) as report:
        packets = read_first_transmissions(
            log,
            rates,
            options,
            columns,
            rounds=checked_rounds(rounds),
            data_res=size.data_res,
            snr_unit=snr_unit,
            on_progress=report,
        )
    return calibration_of(packets, rates, size).frame()


def checked_rounds(rounds: object) -> int | None:
    """The value of --rounds, if it is given; an InputError if it is out of range."""
    return None if rounds is None else int(parse_option(FIELDS["rounds"], rounds))


def checked_rate_set(source: TableSource, options: ReadOptions) -> RateSet:
    """The rate set; an InputError unless the `nr` model can send all of it."""
    rates = load_rate_set(source, options, beside_table=True)
    if fault := next(modulation_faults(rates, ModemKind.NR), None):
        raise InputError(f"calibrate fits a loss against the nr modem: {fault}")
    return rates


def calibration_of(log: FirstTransmissions, rates: RateSet, size: GivenSize) -> CommandResult:
    """The curves of the receiver behind `log`, with the notes in the column `message` too.

    Raises:
        InputError: if the log cannot show a receiver.
    """
    refuse_few_outcomes(log.name, log.ack)
    sizes = Sizes.of(log, rates, size)
    cells, left_out = _cells_of(log, sizes)
    fit = fit_receiver(cells, rates.rate, rates.orders)
    refuse_poor_fit(log.name, cells, fit)

    curves = list(curves_of(fit, cells, sizes, rates))
    found = notes_on(curves, fit, cells, rates)
    notes = warnings_last([*rates.notes, *log.notes, *sizes.notes, *left_out, *found])
    columns = columns_of(curves, fit, cells, rates)
    messages = np.full(len(columns["index"]), "", dtype=object)
    messages[: len(notes)] = as_lines(notes)
    return CommandResult(as_table({**columns, "message": messages}), notes)


def _cells_of(log: FirstTransmissions, sizes: Sizes) -> tuple[Cells, list[Note]]:
    """The packets that the `nr` model decodes at some SNR, and a note on any others."""
    formats = Reference.of(sizes.formats)
    decodable = ~np.isnan(formats.threshold_db)[sizes.sent_as]
    notes = []
    if not decodable.all():
        text = (
            f"{log.name}: {int((~decodable).sum()):,} of {counted(len(log), 'packet')} have a size "
            f"that NR cannot decode in one round: under {MIN_BLOCK_BITS} bits with the CRC, or too "
            "many for their MCS and PRBs. Check the sizes, and --data-res."
        )
        if decodable.mean() < _LEAST_DECODABLE_SHARE:
            raise InputError(text)
        refuse_few_outcomes(log.name, log.ack[decodable])
        notes.append(Note.unused(f"{text} They are left out.", warns=True))
    kept = sizes.sent_as[decodable], log.sinr_db[decodable], log.ack[decodable]
    return Cells.of(formats, *kept), notes
