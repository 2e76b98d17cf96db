"""Loading a policy from JSON, and refusing one that is damaged or too new.

`load_policy` parses the file, checks it against the schema and then for `contradictions`, and only
then builds the policy. One of an earlier format goes through `migration`.
"""

import json
import os
from dataclasses import replace
from importlib import resources
from typing import Any

from harqopt._notes import Note, warn_of
from harqopt.errors import InputError
from harqopt.results.policy.adaptive.document import ADAPTIVE, record_from
from harqopt.results.policy.adaptive.policy import AdaptivePolicy
from harqopt.results.policy.adaptive.record import has_no_tables
from harqopt.results.policy.document import FORMAT, FORMAT_VERSION, stored_intervals
from harqopt.results.policy.outdated import outdated_warning
from harqopt.results.policy.policy import Policy
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.stored.contradictions import first_contradiction
from harqopt.results.policy.table import (
    Interval,
    MonotoneLoss,
    PolicyTable,
    on_grid,
)
from harqopt.results.policy.terms.promise import Averages
from harqopt.results.policy.terms.row_search import RowSearch, fields_from_description
from harqopt.results.policy.terms.search_gain import SearchGain
from harqopt.results.policy.terms.value_class import ValueClass
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.files import MEGABYTE, file_name, opened, refuse_deep_nesting
from harqopt.scenarios.text.problems import shown

# The largest policy that can be built takes about a fifth of this.
MAX_BYTES = 256 * MEGABYTE
# This matches a JSON string, whose brackets do not count as nesting.
_STRINGS = r'"(?:[^"\\]|\\.)*+"?'
# The schema's complaint is cut after this many words, since it can quote much of the schema.
_MAX_WORDS = 30
# Format 1 has none of these keys, since it knew only these values.
_IMPLIED_BY_FORMAT_1 = {"axis": "snr_db", "modem": "ideal", "fading": "constant-rho"}
_REMEDY = "Restore the file, or build it again with harqopt policy."


def schema() -> dict[str, Any]:
    """The JSON Schema of every format version so far."""
    file = resources.files("harqopt.results.policy").joinpath("policy.schema.json")
    return dict(json.loads(file.read_text("utf-8")))


def load_policy(path: str | os.PathLike[str]) -> Policy | AdaptivePolicy:
    """Read a policy from its JSON file.

    Args:
        path: a .json file from `harqopt policy` or `Policy.save`.

    Returns:
        The policy, whole: an `AdaptivePolicy` if it was built as one. If an earlier release built
        it on a model that has been corrected since, a `HarqoptWarning` says why its promise is
        doubtful, and so do its `notes`.

    Raises:
        InputError: if the file is missing, damaged, or of a newer format.
    """
    name = file_name(path)
    with opened(path, MAX_BYTES) as file:
        document = _parse(file.read(), name)
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format_version {shown(version)}, newer than the {FORMAT_VERSION} that "
            "this harqopt reads. Upgrade harqopt, or build the policy again with this one."
        )
    fault = _first_schema_fault(document)
    if not fault and document.get("promise") == ADAPTIVE:
        return _adaptive_policy(document, name)
    if not fault:
        document = _IMPLIED_BY_FORMAT_1 | document
        fault = first_contradiction(document)
    if fault:
        raise InputError(f"{name} is a damaged policy: {fault}. {_REMEDY}")
    policy = policy_from(document)
    if version == 1:
        from harqopt.results.policy.stored.migration import from_version_1

        policy = from_version_1(policy)
    if outdated := outdated_warning(policy):
        policy = replace(policy, remarks=(Note.caveat(outdated, warns=True).at(name),))
        warn_of(policy.remarks)
    return policy


def table_policy(source: Policy | AdaptivePolicy | str | os.PathLike[str], command: str) -> Policy:
    """The policy that `source` is or holds, for a `command` that needs tables.

    Raises:
        InputError: as `load_policy` does, and for an adaptive policy.
    """
    if isinstance(source, Policy):
        return source
    if isinstance(source, AdaptivePolicy):
        raise has_no_tables(command)
    policy = load_policy(source)
    if isinstance(policy, AdaptivePolicy):
        raise has_no_tables(command, file_name(source))
    return policy


def _adaptive_policy(document: dict[str, Any], name: str) -> AdaptivePolicy:
    """The policy of a document that fits the schema, from the file `name`."""
    try:
        return AdaptivePolicy(**vars(record_from(document)))
    except ValueError as error:
        # Any later sentence gives a remedy for an input, and not for a stored file.
        fault = str(error).split(". ")[0].rstrip(".")
        raise InputError(f"{name} is a damaged policy: {fault}. {_REMEDY}") from None


def _parse(data: bytes, name: str) -> dict[str, Any]:
    """The JSON object in the bytes of the file `name`, if it says that it is a policy."""
    only_json = "Only the .json that harqopt policy writes can be loaded."
    try:
        text = data.decode(json.detect_encoding(data))
        if not text.lstrip().startswith("{"):
            raise InputError(f"{name} is not a policy. {only_json}")
        refuse_deep_nesting(text, name, _STRINGS)
        document: dict[str, Any] = json.loads(
            text, parse_constant=_no_constant, object_pairs_hook=_unique_keys
        )
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"{name} is not a policy, or is damaged: not text. {only_json}") from None
    except ValueError as error:
        raise InputError(f"{name} is a damaged policy: not JSON ({error}). {_REMEDY}") from None
    if document.get("format") != FORMAT:
        raise InputError(f'{name} is not a policy: "format" is not "{FORMAT}". {only_json}')
    return document


def _no_constant(word: str) -> None:
    """Refuse NaN and Infinity, which Python's parser accepts although JSON has neither."""
    raise ValueError(f"{word} is not a number")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object from its pairs. Of a repeated key, Python's parser would silently keep the last."""
    by_key: dict[str, Any] = {}
    for key, value in pairs:
        if key in by_key:
            raise ValueError(f"the key {shown(key)} stands twice")
        by_key[key] = value
    return by_key


def _first_schema_fault(document: dict[str, Any]) -> str | None:
    """Where and how the document first breaks the schema, shortened and safe to print."""
    from jsonschema import Draft202012Validator

    error = next(Draft202012Validator(schema()).iter_errors(document), None)
    if error is None:
        return None
    instance = repr(error.instance)
    words = error.message.replace(instance, shown(instance)).split(" ")[:_MAX_WORDS]
    return f"at {shown(error.json_path)}, {' '.join(map(shown, words))}"


def policy_from(document: dict[str, Any]) -> Policy:
    """The policy of a document that is known to be sound."""
    return Policy(
        RateSet.from_description(document["rate_set"]),
        tuple(_table(table, document) for table in document["tables"]),
        document["margin_db"],
        document["monotone"],
        tuple(document["cover"]),
        document["harqopt_version"],
    )


def _table(table: dict[str, Any], document: dict[str, Any]) -> PolicyTable:
    modem = ModemKind(document["modem"])
    fading = FadingKind(document["fading"])
    scenarios = [PolicyScenario.from_description(one, modem, fading) for one in table["scenarios"]]
    fields, value_class = table["fields"], None
    if "class" in table:
        value_class = ValueClass.from_description(table["class"])
        fields = {**fields, value_class.field: value_class.text}
    return PolicyTable(
        fields=fields,
        value_class=value_class,
        scenarios=tuple(scenarios),
        span_db=tuple(table["span_db"]),
        intervals=tuple(_interval(row) for row in stored_intervals(table, document["axis"])),
        given_up=_monotone_loss(table["given_up"]) if "given_up" in table else None,
        accurate=table["status"] != "inaccurate",
        doubts=tuple(table.get("doubts", ())),
        averages=_averages(table["averages"]) if "averages" in table else None,
        gain=SearchGain.from_description(table["gain"]) if "gain" in table else None,
        search=RowSearch.from_description(document["search"]) if "search" in document else None,
    )


def _interval(row: dict[str, Any]) -> Interval:
    """The inverse of `document.interval_values`. Format 1 has no `outage_1`."""
    return Interval(
        min_snr_db=on_grid(row["min_snr_db"]),
        rate_index=int(row["rate_index"]),
        rate=row["rate"],
        ltat=row["ltat"],
        outage=row["outage"],
        worst_snr_db=row["worst_snr_db"],
        outage_1=row.get("outage_1"),
        block_bits=row.get("block_bits"),
        allowance_db=row.get("allowance_db"),
        layers=row.get("layers"),
        share=row.get("share"),
        fields=fields_from_description(row.get("fields", {})),
        mean_power=row.get("mean_power"),
    )


def _averages(stored: dict[str, Any]) -> Averages:
    return Averages(
        ltat=stored["ltat"],
        outage=stored["outage"],
        outage_1=stored["outage_1"],
        mean_rounds=stored["mean_rounds"],
        unmet=tuple(stored["unmet"]),
        least_outage=stored.get("least_outage"),
    )


def _monotone_loss(stored: dict[str, Any]) -> MonotoneLoss:
    return MonotoneLoss(stored["ltat"], stored["best_ltat"], stored.get("snr_db"))
