"""Where a search keeps its trials: the store that its options name, if any."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from harqopt.errors import InputError
from harqopt.optimizer.search.study import SearchStudy

if TYPE_CHECKING:
    from harqopt.results.search.studies import TrialStore


def store_for(
    study: SearchStudy,
    journal: str | os.PathLike[str] | None,
    storage: object,
    *,
    as_flags: bool = False,
    on_cluster: bool = False,
) -> TrialStore | None:
    """The `journal` file or the Optuna `storage`. With `as_flags`, messages name them as flags."""
    dashes = "--" if as_flags else ""
    if journal is None and storage is None:
        return None
    option = dashes + ("storage" if journal is None else "journal")
    if study.scenarios.sites is not None:
        raise InputError(
            f"{option} keeps trials, but a search for each site keeps only each site's result. "
            "Leave it out: the command resumes by itself with -o OUT. To see one site's trials, "
            "search with its values in place of the site list."
        )
    if on_cluster:
        raise InputError(
            f"{option} is kept on this machine, which a cluster's workers cannot write to. Leave "
            f"out {option} or {dashes}scheduler."
        )
    if journal is not None and storage is not None:
        raise InputError(
            f"{dashes}journal and {dashes}storage are two places for the same trials, and the "
            "search resumes from either. Keep only one."
        )
    if journal is not None:
        if "://" in str(journal) or str(journal).startswith("sqlite:"):
            raise InputError(f"{dashes}journal takes a file. Give a URL as {dashes}storage.")
        from harqopt.results.search.journal import Journal

        return Journal(Path(journal).expanduser(), study.fingerprint, study.outdated_fingerprint)
    # This loads SQLAlchemy, which no other search needs.
    from harqopt.results.search.storage import Storage, checked_storage

    return Storage(checked_storage(storage, f"{dashes}storage"), study.fingerprint)
