"""The tuned loop, with all that its scores assume, as a file of the stack's own keys."""

from collections.abc import Sequence
from pathlib import Path

from harqopt._notes import Note
from harqopt._version import __version__
from harqopt.optimizer.tune.job import Tuned
from harqopt.optimizer.tune.plan import TuningPlan
from harqopt.optimizer.tune.stacks.loop import StackLoop
from harqopt.results.atomic import write_text
from harqopt.results.policy.exports.settings.files import (
    beyond_settings,
    configuration_of,
    settings_text,
)
from harqopt.results.policy.scenario import fields_text


def write_settings(
    path: Path, plan: TuningPlan, found: Sequence[Tuned], notes: Sequence[Note]
) -> None:
    """Write the setting of the plan's one case. The file repeats the `notes`, and the plan's."""
    (tuned,) = found
    loop, case = plan.loop, tuned.case
    assert isinstance(loop, StackLoop)
    about = [
        f"The loop of {configuration_of(loop.name).title}'s {loop.direction}, tuned by harqopt "
        f"{__version__} for {fields_text(case.fields)}.",
        _scores_text("These settings", tuned, tuned.best),
        _scores_text("The default loop", tuned, tuned.default),
    ]
    assumed = loop.assumed(tuned.settings[tuned.best], case.sources[0])
    # The writer adds the notes on what the stack cannot be set to, which the plan has too.
    added = beyond_settings(loop.name, [assumed])
    own = [note for note in (*plan.notes, *notes) if note not in added]
    text, _ = settings_text(loop.name, [assumed], about, own)
    write_text(path, text)


def _scores_text(subject: str, tuned: Tuned, position: int) -> str:
    measured = tuned.measured
    names = ("ltat", "outage", "outage_1", "mean_rounds")
    scores = ", ".join(f"{name} = {getattr(measured, name)[position]:.4g}" for name in names)
    return f"{subject}: {scores}; limits {measured.verdicts[position].value}."
