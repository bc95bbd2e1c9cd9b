from textwrap import dedent

import pytest

from adapters.errors import InputError
from adapters.files import load_case


@pytest.fixture
def write(tmp_path):
    """Writes a file into the test's folder, and gives its path."""

    def write(name, content):
        data = content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode()
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return write


@pytest.fixture
def problems(tmp_path):
    """The lines with which a case is refused, without the test's folder."""

    def problems(path):
        with pytest.raises(InputError) as refusal:
            load_case(path)
        return str(refusal.value).replace(f"{tmp_path}/", "").splitlines()

    return problems
