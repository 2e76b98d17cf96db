"""A stack's own arrays, from the user's copy of its source file or from an exported header.

The rate set says which array, or which row, the stack would use. The uplink's becomes a table of
thresholds like any other, and the downlink's gives each CQI its MCS.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.policy.exports import oai, srsran, srsran_downlink
from harqopt.scenarios.rates.load import load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.thresholds.c_source import CSource
from harqopt.scenarios.thresholds.reader import ThresholdFile, read_thresholds

_CQI_ARRAY = "cqi_to_mcs_table"
_CQIS = 16
_OAI_ARRAY = "SINRx10_MCS_mapping"
_UPLINK_ARRAYS = tuple(dict.fromkeys(array for array, _ in srsran.UPLINK_ARRAYS.values()))
_ARRAYS = (*_UPLINK_ARRAYS, _CQI_ARRAY, _OAI_ARRAY)


def stack_source(source: object) -> CSource | None:
    """The source code that `source` names, or None if it is something else."""
    return CSource.read(source, _ARRAYS)


def is_of_oai(source: CSource) -> bool:
    """Whether the file holds OAI's array, and none of srsRAN's uplink."""
    return source.defines(_OAI_ARRAY) and not any(map(source.defines, _UPLINK_ARRAYS))


def uplink_thresholds(source: CSource, rate_set: object) -> ThresholdFile:
    """The least SINR of each MCS of the `rate_set`, as the user gave that.

    Raises:
        InputError: if the stack or the file has no array for it, or for a bad array.
    """
    import pandas as pd

    if is_of_oai(source):
        name, array = _name_among(rate_set, oai.RATE_SETS, source), _OAI_ARRAY
        header, from_db = "min_snr_db", source.numbers(array, oai.SIZE) / 10
        use = Note.caveat(
            "OAI's uplink looks it up only with one round, and by a slow average of the SINR in "
            "dB. For 2 and 4 layers it adds 4 and 7 dB. None of that is played here.",
            warns=True,
        )
    else:
        name = _name_among(rate_set, tuple(srsran.UPLINK_ARRAYS), source)
        array, size = srsran.UPLINK_ARRAYS[name]
        _require(source, array, name)
        header, from_db = "min_report_snr_db", source.numbers(array, size)
        use = Note.reading("That is srsRAN's uplink, which sends MCS 0 below the first too.")

    # With transform precoding, the stack leaves out the last element.
    index = load_rate_set(name).index
    frame = pd.DataFrame({"rate_index": index, header: from_db[index]})
    file = read_thresholds(frame, name=source.name)
    read = replace(use, text=f"read the thresholds in {array}. {use.text}")
    return replace(file, notes=(read.at(source.place(array)), *file.notes))


def mcs_of_cqi(source: CSource, rate_set: object) -> tuple[IntArray, Note]:
    """The MCS (15,) of each CQI from 1 in srsRAN's downlink, and a note on where it is from.

    Raises:
        InputError: as `uplink_thresholds` does.
    """
    names = tuple(srsran_downlink.DOWNLINK_ROWS)
    name = _name_among(rate_set, names, source)
    _require(source, _CQI_ARRAY, name)
    number, place = names.index(name), source.place(_CQI_ARRAY)
    row = source.numbers(_CQI_ARRAY, len(names) * _CQIS).reshape(-1, _CQIS)[number, 1:]
    index = load_rate_set(name).index
    is_unknown = ~np.isin(row, index)
    if is_unknown.any():
        cqi = int(is_unknown.argmax())
        raise InputError(
            f"{place}: {_CQI_ARRAY}[{number}][{cqi + 1}] is {row[cqi]:g}, but the MCSs of {name} "
            f"are from {index[0]} to {index[-1]}. Give the file that the stack was built from."
        )
    text = f"{place}: read the MCS of each CQI in {_CQI_ARRAY}[{number}], of srsRAN's downlink."
    return row.astype(np.int64), Note.reading(text)


def _name_among(rate_set: object, names: tuple[str, ...], source: CSource) -> str:
    if not any(map(source.defines, _ARRAYS)):
        raise InputError(
            f"{source.name} defines no array of a stack. Give srsRAN's "
            "lib/scheduler/support/mcs_calculator.cpp, OAI's gNB_scheduler_primitives.c, a header "
            "from harqopt export --stack, or a table of thresholds."
        )
    name = rate_set.name if isinstance(rate_set, RateSet) else rate_set
    if not isinstance(name, str) or name.lower() not in names:
        raise InputError(
            f"{source.name}: the rate set says which of the stack's arrays to read. Give "
            f"--rate-set {' or '.join(names)}."
        )
    return name.lower()


def _require(source: CSource, array: str, rate_set: str) -> None:
    if not source.defines(array):
        defined = " and ".join(filter(source.defines, _ARRAYS))
        raise InputError(
            f"{source.name} defines {defined}, but not {array}, which serves {rate_set} in this "
            "direction. If a header has taken its place, give that. If this version of the stack "
            "lacks it, give another --rate-set."
        )
