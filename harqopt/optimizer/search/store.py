"""Where a search keeps its trials: the store that its options name, if any."""

import os
from pathlib import Path

from harqopt.errors import InputError
from harqopt.optimizer.search.study import SearchStudy
from harqopt.results.search.journal import Journal
from harqopt.results.search.studies import TrialStore


def store_for(
    study: SearchStudy,
    journal: str | os.PathLike[str] | None,
    storage: object,
    *,
    as_flags: bool = False,
) -> TrialStore | None:
    """The `journal` file or the Optuna `storage`. With `as_flags`, messages name them as flags."""
    dashes = "--" if as_flags else ""
    if journal is not None and storage is not None:
        raise InputError(
            f"{dashes}journal and {dashes}storage are two places for the same trials, and the "
            "search resumes from either. Keep only one."
        )
    if journal is not None:
        if "://" in str(journal) or str(journal).startswith("sqlite:"):
            raise InputError(f"{dashes}journal takes a file. Give a URL as {dashes}storage.")
        return Journal(Path(journal).expanduser(), study.fingerprint, study.outdated_fingerprint)
    if storage is None:
        return None
    # This loads SQLAlchemy, which no other search needs.
    from harqopt.results.search.storage import Storage, checked_storage

    return Storage(checked_storage(storage, f"{dashes}storage"), study.fingerprint)
