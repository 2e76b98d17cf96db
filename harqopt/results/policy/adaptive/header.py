"""A controller as one self-contained header for C99, which C++ accepts too.

Its code is that of `analytics.closed_loop.controller.c_text`. This module adds what it was built
for as a comment, in which users' text stays text, and the include guard.
"""

from collections.abc import Iterator

from harqopt._version import __version__
from harqopt.analytics.closed_loop.controller.c_text import c_text
from harqopt.results.policy.adaptive import wording
from harqopt.results.policy.adaptive.record import AdaptiveRecord
from harqopt.results.policy.adaptive.settings import controller_notes
from harqopt.results.policy.exports.c_comments import in_guard
from harqopt.results.policy.scenario import fields_text

_INCLUDES = "#include <stdint.h>\n#include <string.h>\n"


def header_text(policy: AdaptiveRecord, name: str) -> str:
    """The whole header. Its functions start with `name`, and its macros with that in capitals."""
    body = f"{_INCLUDES}\n{c_text(policy.spec, name)}"
    return in_guard(name.upper(), _paragraphs(policy, name), body)


def _paragraphs(policy: AdaptiveRecord, name: str) -> Iterator[str]:
    yield (
        f"Rate controller: tables by harqopt {policy.version}, code by harqopt {__version__}. Do "
        "not edit: export it again."
    )
    yield ""
    yield from wording.summary(policy)
    yield ""
    yield (
        f"Keep one {name}_state for each terminal and direction. Call {name}_init once, "
        f"{name}_report or {name}_report_cqi with each report, {name}_choose for each new packet, "
        f"and {name}_feedback after each of its rounds. {name}_sent and {name}_drop are for a "
        "packet that got another MCS, or was given up. The calls are at the end of this file."
    )
    yield "Times are in microseconds, and wrap at 2^32. Calls on one state must not overlap."
    yield f"SNR: {wording.snr_meaning(policy)}"
    yield ""
    yield from wording.promises(policy)
    for note in controller_notes(policy):
        yield from note.text.splitlines()
    yield ""
    yield "Assumptions:"
    for assumption in wording.assumptions(policy):
        yield f"- {assumption}"
    yield ""
    built_for = {"modem": policy.modem, "fading": policy.fading, **policy.fields}
    yield f"Built for: {fields_text(built_for)}"
    yield f"Rate set: {policy.rate_set.name} ({policy.rate_set.source})"
    for row in policy.spec.candidates.tolist():
        member = {"index": policy.rate_set.index[row], "rate": float(policy.rate_set.rate[row])}
        yield f"- {fields_text(member)}"
