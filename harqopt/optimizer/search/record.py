"""What a search's result records about how it was made, in a file and in a DataFrame alike."""

from harqopt.optimizer.search.study import SearchStudy
from harqopt.results.assumptions import assumptions, with_routine_notes


def about_search(study: SearchStudy) -> dict[str, object]:
    """The scenarios, the settings and the assumptions, for JSON."""
    scenarios, link_options = study.scenarios, study.scenarios.link_options
    sentences = assumptions(link_options.modem, link_options.fading, scenarios.fields)
    return {
        "command": "search",
        **scenarios.describe(),
        "search": study.describe(),
        "assumptions": with_routine_notes(sentences, study.notes),
    }
