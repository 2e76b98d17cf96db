"""An adaptive policy as JSON, and back. policy.schema.json describes the keys.

The tables are only right for the link beside them, and nobody can check them by eye. So a checksum
covers both, and a file that was edited is refused. `ControllerSpec` then checks every size and
value, so that even a file with a good checksum cannot make a header read outside its tables.
"""

import base64
import hashlib
import json
import zlib
from typing import Any

import numpy as np

from harqopt._arrays import IntArray
from harqopt.analytics.closed_loop.controller.spec import (
    MAX_TABLE_BYTES,
    Arrays,
    Constants,
    ControllerRanges,
    ControllerSpec,
)
from harqopt.results.policy.adaptive import wording
from harqopt.results.policy.adaptive.link import LINK_FIELDS, AdaptiveLink
from harqopt.results.policy.adaptive.record import AdaptiveRecord
from harqopt.results.policy.document import FORMAT, FORMAT_VERSION, laid_out
from harqopt.results.policy.scenario import plain_value
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.text.problems import listed, quoted

# This value of the key `promise` marks an adaptive policy.
ADAPTIVE = "adaptive"
# The checksum covers these keys, and the members of the rate set.
_CHECKED_KEYS = ("modem", "fading", "fields", "ranges", "controller")
_CONTROLLER_KEYS = {*Constants._fields, *Arrays._fields, "candidates"}


def describe_link(link: AdaptiveLink) -> dict[str, Any]:
    """All that the controller's tables depend on."""
    return {
        "modem": link.modem.value,
        "fading": link.fading.value,
        "fields": dict(link.fields),
        "ranges": {name: list(span) for name, span in link.narrowed.items()},
        "rate_set": link.rate_set.describe(orders=True),
    }


def json_text(policy: AdaptiveRecord) -> str:
    """The file's content."""
    controller = {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in policy.spec.to_dict().items()
    }
    controller["entries"] = _packed(policy.spec.arrays.entries.tobytes())
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "harqopt_version": policy.version,
        "promise": ADAPTIVE,
        "snr": wording.snr_meaning(policy),
        "assumptions": [*wording.promises(policy), *wording.assumptions(policy)],
        **describe_link(policy),
        "controller": controller,
    }
    return laid_out(document | {"checksum": checksum(document)})


def checksum(document: dict[str, Any]) -> str:
    """A SHA-256 of the link and the controller, whatever the order of keys or form of numbers."""
    checked = [document["rate_set"]["members"], *(document[key] for key in _CHECKED_KEYS)]
    with_floats = json.loads(json.dumps(checked), parse_int=float)
    return hashlib.sha256(json.dumps(with_floats, sort_keys=True).encode()).hexdigest()


def record_from(document: dict[str, Any]) -> AdaptiveRecord:
    """The policy of a document that fits the schema.

    Raises:
        ValueError: with the first contradiction.
    """
    if document["checksum"] != checksum(document):
        raise ValueError("its link or its controller has changed since it was built")
    if unknown := document["fields"].keys() - set(LINK_FIELDS):
        raise ValueError(f"a controller has no field {listed(sorted(unknown))}")
    if any(least > most for least, most in document["ranges"].values()):
        raise ValueError("a range does not ascend")
    record = AdaptiveRecord(
        rate_set=RateSet.from_description(document["rate_set"]),
        modem=ModemKind(document["modem"]),
        fading=FadingKind(document["fading"]),
        fields=document["fields"],
        ranges=ControllerRanges(**{name: tuple(span) for name, span in document["ranges"].items()}),
        spec=_spec_from(document["controller"]),
        version=document["harqopt_version"],
    )
    _check_link(record)
    return record


def _spec_from(controller: dict[str, Any]) -> ControllerSpec:
    if odd_keys := controller.keys() ^ _CONTROLLER_KEYS:
        raise ValueError(f"the controller lacks, or should not have, {listed(sorted(odd_keys))}")
    for name, value in controller.items():
        if name != "entries" and isinstance(value, list) == (name in Constants._fields):
            raise ValueError(f"the controller's {name} has the wrong shape")
    return ControllerSpec.from_dict(controller | {"entries": _unpacked(controller["entries"])})


def _check_link(record: AdaptiveRecord) -> None:
    """Refuse fields that do not fit together, and a controller that is not for them."""
    candidates, index = record.spec.candidates, record.rate_set.index
    if (np.diff(index) <= 0).any():
        raise ValueError("the indices of the rate set do not ascend")
    # Fields that do not fit together raise an InputError, which is a ValueError too.
    for name, axis in record.scenarios().axes.items():
        value = record.fields.get(name)
        if value is not None and (
            len(axis) > 1 or value != plain_value(axis.field, axis.values[0])
        ):
            raise ValueError(f"{name} is {quoted(value)}, and not one plain value")
    is_inside = ((candidates >= 0) & (candidates < len(index))).all()
    if not is_inside or not np.array_equal(index[candidates], record.spec.arrays.indices):
        raise ValueError("the controller's indices are not those of the rate set")
    if record.spec.constants.rounds != record.rounds:
        raise ValueError("the controller's rounds are not those of the link")


def _packed(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, level=9)).decode()


def _unpacked(text: str) -> IntArray:
    """The inverse of `_packed`. No more is unpacked than a controller can hold."""
    unpacker = zlib.decompressobj()
    try:
        data = unpacker.decompress(base64.b64decode(text, validate=True), MAX_TABLE_BYTES)
    except (ValueError, zlib.error):
        raise ValueError("the controller's entries cannot be unpacked") from None
    if not unpacker.eof:
        raise ValueError("the controller's entries are cut short, or too many")
    return np.frombuffer(data, np.uint8).astype(np.int64)
