import json
import signal
from itertools import count

import pytest

from fundwarden.cli.main import main


@pytest.fixture
def run(capsys, monkeypatch):
    """The exit status, standard output and standard error of a command."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def command(*arguments):
        status = main([*map(str, arguments)])
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def saved(tmp_path):
    numbers = count()

    def save(content, suffix=".csv"):
        path = tmp_path / f"file{next(numbers)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def checked(run):
    def check(path, *flags, mandate="quant-hybrid"):
        status, printed, error = run("check", path, "--mandate", mandate, "--format=json", *flags)
        assert status != 2, error
        return json.loads(printed) | {"exit": status}

    return check


@pytest.fixture
def imported(run):
    def events(*arguments):
        status, printed, error = run("import", *arguments)
        assert status == 0, error
        return [json.loads(line) for line in printed.splitlines()]

    return events
