"""The events that OAI's tracer `textlog` prints, as a table with a row for each PUSCH.

    09:15:00.004600: GNB_MAC_UL_PDU_WITH_DATA gNB_ID 0 CC_id 0 rnti 70 frame 80 slot 9 ...
    09:15:00.004601: GNB_MAC_PUSCH_POWER_CONTROL rnti 70 frame 80 slot 9 snrx10 25 ...

No event of OAI holds a CRC. But the gNB raises the second event for each PUSCH, and the first just
before it if that PUSCH was decoded. So a log of both events tells the CRCs.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray
from harqopt._arrow import texts, to_arrow, to_floats
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import named_table
from harqopt.scenarios.tables.find_header import Request
from harqopt.scenarios.tables.formats.key_value import matching, split_lines
from harqopt.scenarios.tables.formats.lines import Lines
from harqopt.scenarios.tables.rows import Part
from harqopt.scenarios.tables.table import Table

_RECEIVED = "GNB_MAC_PUSCH_POWER_CONTROL"
_DECODED = "GNB_MAC_UL_PDU_WITH_DATA"
# The tracer names an event also when it turns it on, but only a record has fields after the name.
_RECEIVED_RECORD = f"{_RECEIVED} rnti "
_DECODED_RECORD = f"{_DECODED} gNB_ID "
_EITHER_RECORD = f"{_RECEIVED_RECORD}|{_DECODED_RECORD}"
# The terminal and the slot tell which PUSCH a record is of.
_PUSCH = r"rnti (?P<pusch>\d+ frame \d+ slot \d+) "
# The groups of this pattern are the columns. With -raw-time, seconds in brackets follow the time.
_FIELDS = (
    rf"(?P<time>\d\d:\d\d:\d\d\.\d+)(?: \[\d+\])?: {_RECEIVED} rnti (?P<rnti>\d+) "
    r"frame (?P<frame>\d+) slot (?P<slot>\d+) snrx10 (?P<snrx10>-?\d+) .*"
    r"tb_size (?P<tb_size>\d+) txpower_calc (?P<txpower_calc>-?\d+) "
    r"rbSize (?P<rbSize>\d+) mcs (?P<mcs>\d+) "
)
# The PHY's code for an SNR that it did not measure, 255, comes out as this many tenths of a dB.
_NOT_MEASURED = 635


def is_tracer_log(lines: Lines) -> bool:
    """Whether the text begins as `textlog` prints the event with each PUSCH's SNR."""
    return _starts_with(lines, _RECEIVED_RECORD)


class TracerLog:
    """Such a log, read part by part. It has the column `crc` if both events were on."""

    def __init__(self, lines: Lines, request: Request) -> None:
        self._lines = lines
        self._request = request
        self._has_crcs = _starts_with(lines, _DECODED_RECORD)
        self._last_decoded = ""
        self._has_delta_mcs = False
        self._notes: list[Note] = []

    def parts(self) -> Iterator[Part]:
        """All the rows. After the last part, the notes of `table` are complete."""
        line_count = row_count = broken_count = 0
        self._lines.rewind()
        for run in self._lines.runs():
            lines = split_lines(run)
            records, places = matching(lines, _EITHER_RECORD)
            is_received = to_floats(pc.match_substring(records, _RECEIVED_RECORD)) == 1
            is_decoded = self._follows_its_data(records, is_received)
            fields = pc.extract_regex(records, _FIELDS)
            is_row = to_floats(fields.is_valid()) == 1
            columns = self._columns(fields.filter(to_arrow(is_row)), is_decoded[is_row])
            yield Part(columns, line_count + 1 + places[is_row])
            line_count += len(lines)
            row_count += int(is_row.sum())
            broken_count += int((is_received & ~is_row).sum())
        self._notes = list(self._final_notes(row_count, broken_count))

    def table(self, part: Part) -> Table:
        """Some rows under the names of the event's fields."""
        names, columns = part.cells.column_names, part.cells.columns
        return named_table(names, columns, part.row_numbers, self._request, notes=self._notes)

    def _follows_its_data(self, records: pa.Array, is_received: BoolArray) -> BoolArray:
        """Whether the record before each is that of the same PUSCH's decoded data, (records,)."""
        (names,) = pc.extract_regex(records, _PUSCH).flatten()
        puschs = np.array(names.to_pylist(), dtype=object)
        decoded = np.concatenate([[self._last_decoded], np.where(is_received, "", puschs)])
        self._last_decoded = decoded[-1]
        return np.asarray(decoded[:-1] == puschs, dtype=bool)

    def _columns(self, fields: pa.StructArray, is_decoded: BoolArray) -> pa.Table:
        columns = dict(zip([field.name for field in fields.type], fields.flatten(), strict=True))
        delta_mcs_db = to_floats(columns.pop("txpower_calc"))
        self._has_delta_mcs |= bool(delta_mcs_db.any())
        columns["snrx10"] = to_arrow(_measured(to_floats(columns["snrx10"]), delta_mcs_db))
        if self._has_crcs:
            columns["crc"] = texts(["KO", "OK"]).take(to_arrow(is_decoded.astype(np.int64)))
        return pa.table({name: cells.cast(pa.large_string()) for name, cells in columns.items()})

    def _final_notes(self, rows: int, broken: int) -> Iterator[Note]:
        if not rows:
            raise InputError(
                f"{self._request.name}: no record of {_RECEIVED} has a time and the fields rnti, "
                "frame, slot, snrx10, tb_size, txpower_calc, rbSize and mcs, in this order. For "
                "other fields, record the event with the tracer's csv tool."
            )
        sentences = f"read {counted(rows, 'record')} of OAI's {_RECEIVED}."
        if self._has_crcs:
            yield Note.reading(f"{sentences} A CRC passed where {_DECODED} comes before it.")
        else:
            yield Note.advice(f"{sentences} For the CRCs, turn {_DECODED} on too.")
        if broken:
            yield Note.unused(
                f"left out {counted(broken, 'record')} whose fields are cut off or out of order.",
                warns=broken > 1,
            )
        if self._has_delta_mcs:
            yield Note.unused(
                "txpower_calc is not always 0, so the terminal's power follows its MCS. It is "
                "added to snrx10, which gives the SNRs as received: they suit calibrate, but "
                "show more than the fading. For a trace, record with use_deltaMCS = 0.",
                warns=True,
            )


def _starts_with(lines: Lines, record: str) -> bool:
    """Whether the first run of lines holds `record`."""
    lines.rewind()
    return record in next(lines.runs(), "")


def _measured(logged_tenths_db: FloatArray, delta_mcs_db: FloatArray) -> FloatArray:
    """The SNRs in tenths of a dB, before OAI took off the power that the MCS added; NaN for none.

    >>> _measured(np.array([155.0, 120.0, 635.0]), np.array([0.0, 3.0, 0.0])).tolist()
    [155.0, 150.0, nan]
    """
    tenths_db = logged_tenths_db + 10 * delta_mcs_db
    return np.where(tenths_db == _NOT_MEASURED, np.nan, tenths_db)
