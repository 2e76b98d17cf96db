"""The numbers and the headers of a page's tables.

Each kind of quantity has one format on every page, which is that of its column on a terminal. So
the digits of a column line up, and a BLER is never written in two ways.
"""

import math

import numpy as np

from harqopt.scenarios.result_columns import RESULT_COLUMN, WITHOUT_RELAY, result_column

# These fields are probabilities, and are written as the BLERs beside them are.
PROBABILITY_FIELDS = ("outage_target", "first_outage_target", "nack_error")
# These columns hold the same quantity as a result column does.
_QUANTITIES = {
    "best_ltat": "ltat",
    "default_ltat": "ltat",
    "default_outage": "outage",
}
# A terminal gives Mbit/s four significant digits, which would not line up in a column.
_FORMATS = {"throughput_mbps": ",.3f", "snr_db_used": ".2f", "energy_efficiency": ".3e"}
# This format is for a result that declares none.
_OTHER_FORMAT = ".5g"
# A table's header gives these words above the name of the column.
_HEADINGS = {
    "snr_db": "SNR (dB)",
    "report_snr_db": "Reported SNR (dB)",
    "min_snr_db": "From SNR (dB)",
    "min_report_snr_db": "From reported SNR (dB)",
    "safe_snr_db": "Safe from SNR (dB)",
    "doppler_hz": "Doppler shift (Hz)",
    "rate": "Rate (bit/s/Hz)",
    "layers_used": "Layers",
    "ltat": "Throughput (bit/s/Hz)",
    "best_ltat": "Best safe throughput (bit/s/Hz)",
    "default_ltat": "Default's throughput (bit/s/Hz)",
    "throughput_mbps": "Throughput (Mbit/s)",
    "outage": "Residual BLER",
    "outage_low": "Its lower limit",
    "outage_high": "Its upper limit",
    "outage_target": "Residual BLER target",
    "default_outage": "Default's residual BLER",
    "outage_1": "First-round BLER",
    "first_outage_target": "First-round BLER target",
    "mean_rounds": "Mean rounds",
}


def heading(name: str, index_name: str) -> str:
    """An engineer's words for the column `name`, or an empty text if it needs none.

    >>> heading("outage", "CQI"), heading("rate_index", "CQI"), heading("site", "CQI")
    ('Residual BLER', 'CQI', '')
    """
    return index_name if name == "rate_index" else _HEADINGS.get(name, "")


def is_result(name: str) -> bool:
    """Whether the column `name` holds a result, which a table may round."""
    return name in _QUANTITIES or RESULT_COLUMN.fullmatch(name) is not None


def result_cell(name: str, value: float, resolved: float = 0.0) -> str:
    """A value of the result column `name`. A BLER below `resolved` is given as that bound.

    >>> result_cell("outage", 0.00092921), result_cell("outage_1", 8.8699e-05)
    ('9.292e-04', '8.870e-05')
    >>> result_cell("outage", 0, resolved=1e-13), result_cell("outage", 0)
    ('below 1e-13', '0')
    >>> result_cell("ltat", 2.5), result_cell("ltat", 3e-6)
    ('2.5000', 'below 0.0001')
    """
    if math.isnan(value):
        return ""
    if name == "rate_index" and value < 0:
        return "none"
    name = _QUANTITIES.get(name, name).removesuffix(WITHOUT_RELAY)
    if name.startswith("outage") and resolved and value < resolved:
        return f"below {resolved:g}"
    number_format = _FORMATS.get(name) or result_column(name).printed or _OTHER_FORMAT
    if value == 0 and number_format.endswith("e"):
        return "0"
    text = format(value, number_format)
    # A link that carries a little must not look as if it carried nothing.
    if name in ("ltat", "throughput_mbps") and value > 0 and not text.strip("0."):
        return f"below {text[:-1]}1"
    return text


def given_probability_cell(value: float) -> str:
    """A probability that the user gave. It looks like a result, but is never rounded.

    >>> given_probability_cell(0.001), given_probability_cell(0.0123456)
    ('1.000e-03', '1.23456e-02')
    """
    if math.isnan(value):
        return "empty"
    return np.format_float_scientific(value, precision=6, min_digits=3)
