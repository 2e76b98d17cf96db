"""`harqopt calibrate`: the BLER curves of the receiver behind a log.

The work is in `optimizer.calibrate`, which `harqopt.calibrate` calls too.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harqopt.cli import options
from harqopt.cli.ending import deliver
from harqopt.cli.notes import say_notes
from harqopt.cli.shell import progress
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.transmissions.options import TransmissionColumns

if TYPE_CHECKING:
    import pyarrow as pa


@options.with_read_options
@options.with_column_options
def calibrate(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="A gNB's log, or a table, with each packet's MCS, SINR and CRC."
        ),
    ],
    *,
    rate_set: Annotated[
        str,
        typer.Option(metavar="SET", help="The log's MCS table, such as nr-mcs-64qam, or a file."),
    ],
    rounds: Annotated[
        str | None,
        typer.Option(
            metavar="K", help="The most transmissions of a packet; 5 in a default srsRAN."
        ),
    ] = None,
    block_bits: Annotated[
        str | None,
        typer.Option(metavar="B", help="A packet's bits, where the log has no size. [1000]"),
    ] = None,
    prbs: Annotated[
        str | None, typer.Option(metavar="N", help="A packet's PRBs, instead of --block-bits.")
    ] = None,
    data_res: Annotated[
        str | None,
        typer.Option(
            metavar="N", help="A PRB's elements for data, unless the log shows them. [144]"
        ),
    ] = None,
    snr_unit: options.SnrUnit = None,
    output: options.TableOutput = None,
    columns: TransmissionColumns,
    reading: ReadOptions,
) -> None:
    """Learn your receiver's BLER curves from logged transmissions.

    The output is a --modem for the other commands. It is fitted to first transmissions, as a smooth
    loss against the nr modem, and holds against the SINR as it is logged. It has 95% limits, marks
    what is extrapolated, and keeps an error floor that the log shows. Without -o, each MCS's SINR
    for a BLER of 10% is printed.

    Examples:
      harqopt example gnb-log > gnb.log
      harqopt calibrate gnb.log --rate-set nr-mcs-64qam -o modem.csv
      harqopt report modem.csv -o modem.html
    """
    from harqopt.optimizer.calibrate.api import calibration_of, checked_rate_set, checked_rounds
    from harqopt.optimizer.calibrate.sizes import GivenSize
    from harqopt.optimizer.gnb_log.first_transmissions import read_first_transmissions
    from harqopt.results.writers.tables import check_table_output

    size = GivenSize.checked(block_bits=block_bits, prbs=prbs, data_res=data_res)
    most_rounds = checked_rounds(rounds)
    rates = checked_rate_set(rate_set, reading)
    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, log=log, rate_set=rate_set)
    with progress("Reading", percent=True) as report:
        packets = read_first_transmissions(
            log,
            rates,
            reading,
            columns,
            rounds=most_rounds,
            data_res=size.data_res,
            snr_unit=snr_unit,
            on_progress=report,
        )
    try:
        calibration = calibration_of(packets, rates, size)
    except InputError:
        # What was counted in the log holds without a fit, and may explain why there is none.
        say_notes(packets.notes)
        raise
    deliver(calibration, output, _show)


def _show(table: "pa.Table") -> None:
    """Print a row for each MCS, from the curve that carries its counts."""
    from harqopt.scenarios.result_tables import CALIBRATE_THRESHOLDS, EXTRAPOLATED

    of_curve = ["index", "block_bits", *CALIBRATE_THRESHOLDS, "loss_db", "floor", EXTRAPOLATED]
    counted = table.filter(table["logged_packets"].is_valid())
    sums = [("logged_packets", "sum"), ("logged_failures", "sum")]
    rows = counted.group_by(of_curve, use_threads=False).aggregate(sums).sort_by("index")
    shown = {name: rows[name] for name in of_curve}
    shown |= {"packets": rows["logged_packets_sum"], "failures": rows["logged_failures_sum"]}
    if not any(rows["floor"].to_pylist()):
        # A 0 would read as a measurement. A note says how large a floor the log could hide.
        del shown["floor"]
    show_table(shown, context=["block_bits"], optional=["packets", "failures", "block_bits"])
