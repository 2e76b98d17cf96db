"""What a search's result records about how it was made, in a file and in a DataFrame alike."""

from harqopt.optimizer.search.study import SearchStudy
from harqopt.results.assumptions import assumptions


def about_search(study: SearchStudy) -> dict[str, object]:
    """The scenarios, the settings and the assumptions, for JSON."""
    scenarios, link_options = study.scenarios, study.scenarios.link_options
    return {
        "command": "search",
        **scenarios.describe(),
        "search": study.describe(),
        "assumptions": assumptions(link_options.modem, link_options.fading, scenarios.fields),
    }
