"""The search for a role's column, which every reader shares."""

import pandas as pd
import pytest

from harqopt import InputError
from harqopt.scenarios import FIELDS, read_table
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.roles import KeyPattern, Role, Terms, find_column, role_of

ROLE = Role(
    names=[KeyPattern("mcs|cqi"), Terms(required=[{"index"}], forbidden={"row"})],
    if_missing="none among {columns}.",
    if_ambiguous="{found_quoted} compete.",
)


def table_with(*headers, keep=()):
    return read_table(pd.DataFrame({header: [1] for header in headers}), ReadOptions(keep=keep))


def test_a_lesser_name_counts_only_without_a_surer_one():
    assert find_column(table_with("Index", "MCS"), ROLE) == "MCS"
    assert find_column(table_with("Index", "MCS", keep=("mcs",)), ROLE) == "Index"


def test_a_column_that_the_user_names_goes_first():
    assert find_column(table_with("MCS", "My Level"), ROLE, "my_level") == "My Level"


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        (["rowIndex", "{x}"], "none among rowIndex, {x}."),
        (["MCS", "CQI"], "'MCS' and 'CQI' compete."),
    ],
)
def test_a_missing_or_ambiguous_column_gets_the_roles_message(headers, message):
    with pytest.raises(InputError) as refusal:
        find_column(table_with(*headers), ROLE)
    assert str(refusal.value) == f"DataFrame: {message}"


def test_a_pattern_for_a_field_takes_only_that_fields_units():
    names = {"rate": KeyPattern("se", units_of=FIELDS["rate"]), "other": KeyPattern("se")}
    assert role_of("SE (bps/Hz)", names) == "rate"
    assert role_of("SE (dB)", names) == "other"
    assert role_of("site", names) is None
