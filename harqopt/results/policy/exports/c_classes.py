"""The part of a C header that finds a table from the value of the classes' field.

The unit is in the function's name, so that a program which was written for one unit does not
compile with a header in another.
"""

from collections.abc import Callable, Mapping

from harqopt.results.policy.classes.integers import in_integers
from harqopt.results.policy.exports.c_comments import inert
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import Value, fields_text
from harqopt.scenarios.fields import FIELDS

# The policy's other fields make groups of tables. If there is one, the function takes no group.
_FIND_TABLE = """\
#define {NAME}_NO_TABLE (-1)
#define {NAME}_{FIELD}_SCALE {scale}
{group_macros}
/* The table for a value of {field}{unit}.
   {NAME}_NO_TABLE outside all classes, for which the other functions give no rate.{rounding} */
static inline int32_t {name}_table_for_{value}({parameter}{type} {value})
{{
    /* Each row is a table's group, and the first and the last value of its class. */
    static const {type} classes[{NAME}_TABLES][3] = {{
{rows}
    }};
    int32_t table;

    for (table = 0; table < {NAME}_TABLES; ++table) {{
        if (classes[table][0] != {group}) continue;
        if ({value} >= classes[table][1] && {value} <= classes[table][2]) return table;
    }}
    return {NAME}_NO_TABLE;
}}
"""
_ROUNDING = "\n   Round a value down, unless it lies above the top edge: that one has no table."


def table_function(
    policy: PolicyRecord, name: str, label: Callable[[Mapping[str, Value]], str]
) -> str:
    """The function and its macros. `label` spells some fields as part of a macro's name."""
    classes = [table.value_class for table in policy.tables if table.value_class]
    field = FIELDS[classes[0].field]
    integers = in_integers(classes)
    macro = name.upper()

    labels = [label(table.plain_fields) for table in policy.tables]
    groups = {text: number for number, text in enumerate(dict.fromkeys(labels))}
    has_groups = len(groups) > 1
    group_macros = [f"#define {macro}_GROUP_{text} {number}\n" for text, number in groups.items()]
    rows = []
    for table, text, (first, last) in zip(policy.tables, labels, integers.ranges, strict=True):
        remark = inert(fields_text(table.fields))
        rows.append(f"        {{{groups[text]}, {first}, {last}}}, /* {remark} */")

    is_scaled = integers.scale > 1
    unit = f" in {field.unit}" if field.unit else ""
    return _FIND_TABLE.format(
        name=name,
        NAME=macro,
        field=field.name,
        FIELD=field.name.upper(),
        scale=integers.scale,
        group_macros="".join(group_macros) if has_groups else "",
        unit=f"{unit}, times {integers.scale}" if is_scaled else unit,
        rounding=_ROUNDING if is_scaled else "",
        value=f"{field.name}_x{integers.scale}" if is_scaled else field.name,
        parameter="int32_t group, " if has_groups else "",
        group="group" if has_groups else "0",
        type=integers.c_type,
        rows="\n".join(rows),
    )
