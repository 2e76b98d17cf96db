import pytest

from harqopt.errors import InputError
from harqopt.scenarios import load_scenarios


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, with its line ends as they are, and return the path."""

    def write(content, name="sites.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def refusal():
    """The message with which `load_scenarios` refuses its arguments."""

    def message(*arguments, **keywords):
        with pytest.raises(InputError) as caught:
            load_scenarios(*arguments, **keywords)
        return str(caught.value)

    return message
