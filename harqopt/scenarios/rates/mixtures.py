"""Whether the points that `curves` pools are of one link, and what tells them apart if not.

A column or a file's name may say that they are not, as `channel` does. Any other column, and the
files themselves, are named only if the points disagree by them. So repeated runs add up in silence.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import RATE_FIELDS
from harqopt.scenarios.rates.bler_curves import Points
from harqopt.scenarios.rates.noise import Counts
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.text.problems import listed, shown
from harqopt.scenarios.traces.links import names_a_kind_of_link, read_groups

# A column with more distinct cells than this holds results, and names no links.
_MAX_LABELS = 64
# A BLER without its counts is taken to rest on this many errors, as simulators stop about there.
_ASSUMED_ERRORS = 50
# It is taken to rest on at most this many trials. More would take a noisy tail for another link.
_MAX_ASSUMED_TRIALS = 1000
# These patterns find a channel and a packet's size in a file's name, in lower case.
_NAMED_CHANNEL = re.compile(
    r"(?<![a-z])(awgn|[tc]dl[ _-]?[a-e]|epa|eva|etu|rayleigh|rician)(?![a-z])"
)
_NAMED_SIZE = re.compile(r"([0-9]+) ?(?:b|bytes?|bits?|prbs?)(?![a-z])")
# These keys name something that may change from one MCS to the next, but not along a curve.
_OF_A_CURVE = re.compile(
    r"(packet|payload|frame|psdu|tb)?(size|length|len|bytes)(bytes|bits|b)?|(n|num|nof)?p?rbs?"
    r"|rv|round|ue(id)?|rnti|imsi|cell(id)?|pci"
)
_FILES = "the files"
_NO_LABEL = -1


@dataclass(frozen=True, eq=False)
class _Labels:
    """One way to tell the points apart.

    Attributes:
        source: what a message calls it.
        code: each point's position in `names`, or `_NO_LABEL`.
        of_link: whether any two labels mean two links.
        of_curve: whether two labels within one curve do.
    """

    source: str
    code: IntArray
    names: Sequence[str]
    of_link: bool = False
    of_curve: bool = False

    def codes_in(self, points: BoolArray) -> IntArray:
        """The distinct labels of some points."""
        return np.setdiff1d(self.code[points], [_NO_LABEL])


@dataclass(frozen=True)
class Mixture:
    """Points of several links.

    Attributes:
        source: the column or the files that tell them apart, with their labels.
        indices: those whose curves it concerns.
    """

    source: str
    indices: tuple[int, ...]

    def note(self, name: str) -> Note:
        return Note.suspect(
            f"{name}: the curves of index {listed(self.indices)} pool different links, told apart "
            f"by {self.source}. Keep the points of one link, under AWGN. For several sizes of "
            "packet, give a column block_bits.",
            warns=True,
        )


def find_mixtures(by_file: list[Points], joined: Points, indices: IntArray) -> Iterator[Mixture]:
    """The mixtures in the curves of `indices`. `joined` has the points of all files, in order."""
    in_use = np.isin(joined.index, indices)
    counts = Counts(joined.snr_db, joined.bler, _trials_or_assumed(joined))
    # A curve is blamed on one thing only, and those that name a link come first.
    unexplained = np.unique(np.column_stack([joined.index, joined.size])[in_use], axis=0).tolist()
    all_labels = [*_of_columns(by_file), *_of_files(by_file)]
    for labels in sorted(all_labels, key=lambda one: not (one.of_link or one.of_curve)):
        if len(labels.codes_in(in_use)) < 2:
            continue
        is_mixed = np.zeros_like(in_use)
        for index, size in list(unexplained):
            in_curve = (joined.index == index) & (joined.size == size)
            if labels.of_link or _tells_apart(labels, in_curve, counts):
                is_mixed |= in_curve
                unexplained.remove([index, size])
        if is_mixed.any():
            names = listed([labels.names[code] for code in labels.codes_in(is_mixed)])
            mixed_indices = np.unique(joined.index[is_mixed]).astype(int).tolist()
            yield Mixture(f"{labels.source} ({names})", tuple(mixed_indices))


def _tells_apart(labels: _Labels, in_curve: BoolArray, counts: Counts) -> bool:
    """Whether the points of a curve are of several links, one for each label."""
    codes = labels.codes_in(in_curve)
    if len(codes) < 2:
        return False
    if labels.of_curve:
        return True
    curve = counts.take(in_curve)
    groups = [labels.code[in_curve] == code for code in codes]
    if labels.source == _FILES:
        if any(curve.departs(group) for group in groups):
            return True
    elif 2 * len(groups) > len(curve.bler):
        # A column with a new value at most points would explain anything.
        return False
    return not curve.is_one_curve and all(curve.take(group).is_one_curve for group in groups)


def _trials_or_assumed(points: Points) -> FloatArray:
    assumed = _ASSUMED_ERRORS / np.maximum(points.bler, _ASSUMED_ERRORS / _MAX_ASSUMED_TRIALS)
    return np.where(np.isnan(points.trials), assumed, points.trials)


def _of_files(by_file: list[Points]) -> Iterator[_Labels]:
    """The points by their files, and by the channels and the sizes in those files' names."""
    names = [PurePath(points.name).name for points in by_file]
    sizes = [len(points.bler) for points in by_file]
    file = np.repeat(np.arange(len(by_file)), sizes)
    for pattern in (_NAMED_CHANNEL, _NAMED_SIZE):
        # The first file with each word stands for all that have it.
        first_with_word: dict[str, int] = {}
        codes = np.full(len(names), _NO_LABEL)
        for number, name in enumerate(names):
            if match := pattern.search(name.lower()):
                codes[number] = first_with_word.setdefault(header_key(match[1]), number)
        yield _Labels(_FILES, codes[file], names, pattern is _NAMED_CHANNEL, of_curve=True)
    yield _Labels(_FILES, file, names)


def _of_columns(by_file: list[Points]) -> Iterator[_Labels]:
    """The points by each column that is not read, and that may hold labels."""
    headers = {header_key(header): header for points in by_file for header in points.unread}
    for key, header in headers.items():
        code_by_name: dict[str, int] = {}
        code = np.concatenate([_codes(points, key, code_by_name) for points in by_file])
        field = SCENARIO_COLUMNS.field_of(header)
        is_setting = field is not None and field.name not in (*RATE_FIELDS, "snr_db")
        yield _Labels(
            f"the column {shown(header)}",
            code,
            list(code_by_name),
            of_link=names_a_kind_of_link(header),
            of_curve=is_setting or bool(_OF_A_CURVE.fullmatch(key)),
        )


def _codes(points: Points, key: str, code_by_name: dict[str, int]) -> IntArray:
    """Each point's label in the column with this key. New labels are added to `code_by_name`."""
    header = next((header for header in points.unread if header_key(header) == key), None)
    if header is not None and points.table is not None:
        # Cells such as lists cannot be grouped, and are no labels.
        with suppress(InputError):
            group, cells = read_groups(points.table, header)
            if len(cells) <= _MAX_LABELS:
                codes = np.full(len(cells), _NO_LABEL)
                for number, cell in enumerate(cells):
                    if name := "" if cell is None else str(cell).strip():
                        codes[number] = code_by_name.setdefault(name, len(code_by_name))
                return codes[group[points.rows]]
    return np.full(len(points.bler), _NO_LABEL)
