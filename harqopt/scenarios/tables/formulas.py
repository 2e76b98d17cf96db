"""Keeping users' text from running as a formula when a spreadsheet opens our CSV.

Text that would start a formula gets an apostrophe in front, and the reader takes it off again.
So does text that already looks escaped, which makes the pair exact. Numbers are left alone.
"""

import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet may run text that starts so. Apostrophes in front are those of earlier escapes.
_FORMULA = r"'*(?:[\t\r\n]| *[=+\-@＝＋－＠])"
_NUMBER = r"[+-]?(?:[0-9]+[.,]?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?: ?(?:%|[dD][bB]))?"
# A lone dash, a number and a list of numbers may start with a sign, but cannot do harm.
_HARMLESS = rf"^ *(?:-|{_NUMBER}(?: +{_NUMBER})*) *$"


def escape_formulas(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """A column of text, safe to write as CSV. Without any formula it is returned as it is.

    >>> escape_formulas(pa.array(["=1+1", "-3", "-5.7 0.7", "-x", None])).to_pylist()
    ["'=1+1", '-3', '-5.7 0.7', "'-x", None]
    """
    risky = _is_risky(texts)
    if not pc.any(risky).as_py():
        return texts
    return pc.if_else(risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


def unescape_formulas(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """The inverse of `escape_formulas`.

    >>> unescape_formulas(pa.array(["'=1+1", "'s-Hertogenbosch"])).to_pylist()
    ['=1+1', "'s-Hertogenbosch"]
    """
    marked = pc.starts_with(texts, "'")
    if not pc.any(marked).as_py():
        return texts
    bare = pc.utf8_replace_slice(texts, 0, 1, "")
    return pc.if_else(pc.and_(marked, _is_risky(bare)), bare, texts)


def _is_risky(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """For each cell, whether it needs an apostrophe in front."""
    starts_formula = pc.match_substring_regex(texts, "^" + _FORMULA)
    if not pc.any(starts_formula).as_py():
        return starts_formula
    return pc.and_not(starts_formula, pc.match_substring_regex(texts, _HARMLESS))
