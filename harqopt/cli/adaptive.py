"""`harqopt policy --adaptive`: a controller for unknown channels.

`cli.policy` reads the input and hands it over. The work is in `optimizer.policy.adaptive`, which
`harqopt.build_policy` calls too. The command adds a checkpoint beside its output.
"""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from harqopt._notes import Note
from harqopt.cli.ending import finish
from harqopt.cli.notes import say_before_work
from harqopt.cli.shell import print_wrapped, progress, say
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.policy.adaptive.build import ControllerJob
from harqopt.results.policy.adaptive.export import check_export, export
from harqopt.results.policy.adaptive.wording import summary


def build_controller(
    job: ControllerJob, workers: Workers, output: Path | None, name: str | None, *, restart: bool
) -> None:
    """Run the job, save its policy if there is an `output`, and say what it is and promises."""
    if output is not None:
        check_export(output, name)
    say_before_work(job.notes)
    on_the_file: tuple[Note, ...] = ()
    # The checkpoint is deleted when this block ends, so the policy is saved inside it.
    with _checkpoint(job, output, restart) as resume_arguments:
        with progress("Building the controller", percent=True) as report:
            built = job.run(workers, report, *resume_arguments)
        if output is not None:
            on_the_file = export(built, output, name)

    show = print_wrapped if output is None else say
    for line in summary(built):
        show(line)
    finish([*built.remarks, *on_the_file], output, "the controller")
    if output is None:
        say("To keep it, add -o NAME.json for replay and stress, or -o NAME.h for a scheduler.")


def _checkpoint(
    job: ControllerJob, output: Path | None, restart: bool
) -> AbstractContextManager[Any]:
    """A context that gives the arguments with which `job.run` resumes and keeps its work."""
    if output is None or not job.is_long:
        return nullcontext(())
    from harqopt.optimizer.policy.adaptive.resumable import kept_parts

    return kept_parts(job, output, restart=restart, say=say)
