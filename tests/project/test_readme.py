"""The commands of both READMEs that need no server."""

import re
import shlex

import pytest

from fundwarden.cli.main import main
from tests.servers import ROOT

# A breach is exit status 1.
EXPECTED = {"check": (1, "600901.SH"), "mandate": (0, "120"), "report": (0, "")}
COMMANDS = [
    shlex.split(line)
    for page in sorted(ROOT.glob("README*.md"))
    for line in re.findall(r"^\.venv/bin/fundwarden (?!serve)(.*)", page.read_text("utf-8"), re.M)
]


@pytest.mark.parametrize("arguments", COMMANDS, ids=" ".join)
def test_a_command_runs_as_it_is_written(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    status, text = EXPECTED[arguments[0]]

    assert main(arguments) == status
    assert text in capsys.readouterr().out
    assert "--output" not in arguments or (tmp_path / arguments[-1]).stat().st_size
