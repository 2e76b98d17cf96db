"""Tab completion of the fields in IPython and Jupyter.

Editors read a function's fields from its `Unpack`. IPython reads only the signature at run time, so
there the package spells the fields out in that signature when a function is first used.
"""

import inspect
from typing import Any, get_args


def spell_out_keywords(function: Any) -> None:
    """Put the keys of the TypedDict behind a function's `**` in its place in the signature."""
    signature = inspect.signature(function)
    parameters = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            parameters += [
                inspect.Parameter(name, parameter.KEYWORD_ONLY, default=None)
                for name in _unpacked_keys(parameter.annotation, function.__globals__)
            ]
        else:
            parameters.append(parameter)
    function.__signature__ = signature.replace(parameters=parameters)


def _unpacked_keys(annotation: object, namespace: dict[str, Any]) -> list[str]:
    # A module that postpones its annotations holds this one as the text "Unpack[Name]".
    if isinstance(annotation, str):
        keywords = namespace[annotation.removeprefix("Unpack[").removesuffix("]")]
    else:
        (keywords,) = get_args(annotation)
    return list(keywords.__annotations__)
