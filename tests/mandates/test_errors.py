"""A mistake in a mandate is reported with its file and field."""

import pytest

from fundwarden.mandates.language import MandateError
from fundwarden.mandates.loader import load_mandate

HEAD = "name: own\ntitle: Own\ncure: {within: none}\n"


def limit(fields):
    return f"{HEAD}limits: {{x: {{clause: '1', title: X, {fields}}}}}"


def ratio(fields="max: 10%", count="stocks", over="nav"):
    return limit(f"count: {count}, over: {over}, {fields}")


MISTAKES = [
    ("", ["must be a mapping"]),
    ("limits: [", ["line 1"]),
    ("name: own\ntitle: Own", ["cure"]),
    (HEAD + "limit: {}", ["limit"]),
    (HEAD + "limits: [scope]", ["limits"]),
    (HEAD + "title: Again", ["line 4", "title is given twice"]),
    (HEAD + "classes: {a: &a {kind: stock}, b: *a}", ["line 4", "alias"]),
    (HEAD + "fees: {custody: 0.002}", ["fees.custody", "percentage"]),
    (HEAD + "build_up: half a year", ["build_up", "months"]),
    (HEAD + "optional_lists: banned", ["optional_lists"]),
    (HEAD + "buffer: 150%", ["buffer"]),
    (HEAD + "limits: {leverage: {}}", ["limits.leverage.clause"]),
    (HEAD + "limits: {leverage: yes}", ["limits.leverage"]),
    (HEAD + "limits: {leverge: {clause: '1'}}", ["limits.leverge"]),
    (HEAD + "limits: {scope: {clause: '1'}}", ["limits.scope", "in-scope is not defined"]),
    (HEAD + "limits: {stock-range: {clause: '1'}}", ["limits.stock-range", "min or max"]),
    (HEAD + "sums: {nav: {title: NAV, terms: nav}}", ["sums.nav", "refers to itself"]),
    (HEAD + "sums: {mine: {title: Mine, terms: stoks}}", ["sums.mine", "stoks"]),
    (HEAD + "sums: {nav: {title: NAV, terms: []}}", ["sums.nav.terms"]),
    (HEAD + "classes: {a: {is: b}, b: {is: a}}", ["classes.a", "refers to itself"]),
    (ratio("max: 0.1"), ["limits.x.max", "percentage"]),
    (ratio("maximum: 10%"), ["limits.x.maximum"]),
    (ratio("min: 60%, max: 50%"), ["limits.x", "min is above max"]),
    (ratio("min: 5%, by: issuer"), ["limits.x", "only max"]),
    (ratio("max: 10%, by: sector"), ["limits.x.by"]),
    (ratio("max: 10%, cure: {within: soon}"), ["limits.x.cure.within"]),
    (ratio("max: {parameter: p}, across: manager"), ["limits.x", "no parameter"]),
    (ratio(over="navv"), ["limits.x", "navv", "nav?"]),
    (ratio(over="outstanding"), ["limits.x", "need by"]),
    (ratio(count="stoks"), ["limits.x", "stoks", "stocks"]),
    (ratio("max: {parameter: p}", count="stoks"), ["limits.x", "stoks"]),
    (ratio(count="[]"), ["limits.x"]),
    (ratio(count="{add: value, subtract: value}"), ["limits.x.count", "exactly one"]),
    (ratio(count="{add: stocks, from: cash}"), ["limits.x", "stocks is a sum"]),
    (ratio(count="{add: value, where: {kind: share}}"), ["limits.x.count.0.where.kind"]),
    (ratio(count="{add: value, where: stok}"), ["limits.x", "stok", "stock"]),
    (ratio(count="{add: value, where: {rating: {below: B1}}}"), ["where.rating.below"]),
    (limit("forbid: {add: quantity}, max: 1%"), ["limits.x", "forbid takes no"]),
]


@pytest.mark.parametrize(("text", "fragments"), MISTAKES, ids=[" ".join(f) for _, f in MISTAKES])
def test_the_message_names_the_file_and_the_field(text, fragments):
    with pytest.raises(MandateError) as caught:
        load_mandate(text, "own.yaml")
    message = str(caught.value)
    assert message.startswith("own.yaml: ")
    assert [fragment for fragment in fragments if fragment not in message] == [], message
