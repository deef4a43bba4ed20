"""Severity, selection and text."""

import re
from typing import get_args

import pytest

from fundwarden.client.alert_model import Selection
from fundwarden.client.alerts import text_of
from fundwarden.model.outputs import Status
from tests.alerts.world import MANUAL, alert


def test_every_status_has_the_manuals_severity_and_a_headline_in_chinese():
    rows = re.findall(r"^\| `(critical|warning|info)` \| (.+) \|$", MANUAL, re.M)
    listed = [
        (severity, status, cause or None)
        for severity, row in rows
        for status, cause in re.findall(r"`(\w+)`(?: for an? (\w+))?", row)
    ]

    assert {status for _, status, _ in listed} == {*get_args(Status), "lost", "test"}
    for severity, status, cause in listed:
        each = alert("a", status=status, cause=cause)
        assert each.severity == severity, status
        assert status not in text_of(each, "zh")


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (Selection(), "abcde"),
        (Selection(funds="F1"), "acde"),
        (Selection(funds=["\uff26\uff11"], managers=["M1"]), "ace"),
        (Selection(managers=["M2"]), "d"),
        (Selection(severity="warning"), "abcd"),
        (Selection(severity="critical"), "acd"),
    ],
)
def test_no_choice_of_funds_hides_a_breach_across_a_managers_funds(selection, expected):
    alerts = [
        alert("a"),
        alert("b", fund="F2", cause="passive"),
        alert("c", fund=None),
        alert("d", fund=None, manager="M2"),
        alert("e", status="resolved"),
    ]
    assert "".join(each.id for each in filter(selection, alerts)) == expected


def test_text_keeps_to_three_lines_and_falls_back_on_english():
    odd = alert("a", fund=None, status="new\n", message="a\x1b[2Jb\u202e\nc", message_zh=None)

    assert text_of(odd, "zh").splitlines() == [
        "【警告】M1 旗下基金合计：new ",
        "a [2Jb  c",
        "依据 conservative-hybrid 条款 二(一)2(2)3) | 2026-12-21 09:31",
    ]
