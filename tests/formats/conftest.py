import pytest

import routefw


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a scratch file, and return its path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def refusal():
    """The message with which ``load`` refuses its arguments."""

    def message(*arguments, **options):
        with pytest.raises(routefw.InputError) as caught:
            routefw.load(*arguments, **options)
        return str(caught.value)

    return message
