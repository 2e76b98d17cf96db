"""The table of limits agrees with the fields, the result columns and the stored format."""

import json
from importlib.resources import files

from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.result_columns import metric_names


def test_each_limit_is_a_field_that_bounds_a_result_column():
    assert LIMITS.keys() <= FIELDS.keys()
    assert {limit.column for limit in LIMITS.values()} <= {*metric_names(1), "rate", "rate_index"}


def test_a_policy_can_store_each_limit():
    schema = json.loads((files("harqopt.results.policy") / "policy.schema.json").read_text("utf-8"))
    assert LIMITS.keys() <= schema["$defs"]["scenario"]["properties"].keys()
