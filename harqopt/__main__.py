"""`python -m harqopt`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the current folder first, where a user's signal.py would replace Python's own.
    # That entry stays only if harqopt itself is imported from there. With -P there is none.
    if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parent.parent:
        del sys.path[0]

    from harqopt.cli import main

    main()
