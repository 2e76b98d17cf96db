"""Link adaptation for HARQ: SNR-to-MCS tables with the most throughput under a BLER target.

`fit` finds the channel behind an SNR trace, and `build_policy` makes its table, for an ideal code,
the 5G NR modem or your own BLER curves, which `calibrate` learns from a gNB's log. `replay`,
`stress` and `verify` test a table, and `assess` judges one of your own. `optimize`, `outage`,
`budget` and `search` work on scenarios, site lists and grids, and `report` and `plot` draw any
result.

Names are imported on first use, so that `import harqopt` and `harqopt --help` stay quick.
"""

import sys
from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING

from harqopt._version import __version__ as __version__
from harqopt.errors import HarqoptError as HarqoptError
from harqopt.errors import HarqoptWarning as HarqoptWarning
from harqopt.errors import InputError as InputError

if TYPE_CHECKING:
    from harqopt import analytics as analytics
    from harqopt.optimizer.api import optimize as optimize
    from harqopt.optimizer.api import outage as outage
    from harqopt.optimizer.assess.api import assess as assess
    from harqopt.optimizer.budget.api import budget as budget
    from harqopt.optimizer.calibrate.api import calibrate as calibrate
    from harqopt.optimizer.fit.api import fit as fit
    from harqopt.optimizer.policy.build import build_policy as build_policy
    from harqopt.optimizer.replay.api import replay as replay
    from harqopt.optimizer.report_api import plot as plot
    from harqopt.optimizer.report_api import report as report
    from harqopt.optimizer.search.api import search as search
    from harqopt.optimizer.search.optuna_objective import objective as objective
    from harqopt.optimizer.stress.api import stress as stress
    from harqopt.optimizer.tune.api import tune as tune
    from harqopt.optimizer.verify.run import verify as verify
    from harqopt.results.policy import AdaptivePolicy as AdaptivePolicy
    from harqopt.results.policy import Policy as Policy
    from harqopt.results.policy import load_policy as load_policy
    from harqopt.scenarios import grid as grid
    from harqopt.scenarios.keywords import Fields as Fields
    from harqopt.scenarios.rates.listing import rate_set as rate_set
    from harqopt.scenarios.rates.listing import rate_sets as rate_sets

# The module that defines each name. Type checkers read the imports above instead.
_MODULE_OF = {
    "AdaptivePolicy": "harqopt.results.policy",
    "Fields": "harqopt.scenarios.keywords",
    "Policy": "harqopt.results.policy",
    "assess": "harqopt.optimizer.assess.api",
    "budget": "harqopt.optimizer.budget.api",
    "build_policy": "harqopt.optimizer.policy.build",
    "calibrate": "harqopt.optimizer.calibrate.api",
    "load_policy": "harqopt.results.policy",
    "fit": "harqopt.optimizer.fit.api",
    "grid": "harqopt.scenarios",
    "objective": "harqopt.optimizer.search.optuna_objective",
    "optimize": "harqopt.optimizer.api",
    "outage": "harqopt.optimizer.api",
    "plot": "harqopt.optimizer.report_api",
    "rate_set": "harqopt.scenarios.rates.listing",
    "rate_sets": "harqopt.scenarios.rates.listing",
    "replay": "harqopt.optimizer.replay.api",
    "report": "harqopt.optimizer.report_api",
    "search": "harqopt.optimizer.search.api",
    "stress": "harqopt.optimizer.stress.api",
    "tune": "harqopt.optimizer.tune.api",
    "verify": "harqopt.optimizer.verify.run",
}

if not TYPE_CHECKING:
    __all__ = ["HarqoptError", "HarqoptWarning", "InputError", "analytics"]
    __all__ += _MODULE_OF

    def __getattr__(name: str) -> object:
        """Import a public name on its first use. Later uses find it among the globals."""
        if name == "analytics":
            return import_module("harqopt.analytics")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'harqopt' has no attribute {name!r}")
        value = getattr(import_module(_MODULE_OF[name]), name)
        if "IPython" in sys.modules and isinstance(value, FunctionType):
            import_module("harqopt._completion").spell_out_keywords(value)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
