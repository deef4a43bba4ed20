"""Puts the table of planted faults and the custodian's outputs in one form."""

import json
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple


class Finding(NamedTuple):
    when: str
    fund: str
    output: str
    about: str
    finding: str
    figure: str
    deadline: str


def _figure(number):
    """Ratios are given to ten places, so eight are compared."""
    return "" if number in (None, "") else f"{round(Decimal(number), 8).normalize() + 0:f}"


def _minute(time):
    return time[5:16].replace("T", " ")


def planted(figures):
    for line in Path(__file__).with_name("planted.txt").read_text().splitlines():
        if line and not line.startswith("#"):
            row = Finding(*(cell.strip() for cell in line.split("|")))
            if row.figure.startswith("["):
                row = row._replace(figure=figures[f"{row.fund} {row.figure[1:-1]}"])
            yield row._replace(figure=_figure(row.figure))


def _named(*pairs):
    return [":".join(filter(None, pair)) for pair in pairs]


def raised(outputs):
    """All but the agreed reviews, and the rulings to execute that have no warning."""
    for output in outputs:
        if found := _READERS[output["type"]](output):
            # A dead letter, and the ruling on one, are placed by the event that they hold.
            event = json.loads(output["payload"]) if "payload" in output else output
            kind, about, words, figure, deadline = found
            when, finding = _minute(event["time"]), " ".join(words)
            yield Finding(
                when, event["fund"], kind, about or "", finding, _figure(figure), deadline
            )


def _alert(alert):
    figure = None if alert["status"] in ("resolved", "cleared") else alert["value"]
    deadline = _minute(alert["due"] or alert["deadline"] or "")
    return alert["limit"], alert["group"], [alert["status"]], figure, deadline


def _ruling(ruling):
    grounds = _named(*((g["check"], g["field"]) for g in ruling["reasons"] + ruling["warnings"]))
    verdict = "best-effort" if ruling["best_effort"] else ruling["verdict"]
    if verdict == "execute" and not grounds:
        return None
    return "ruling", ruling["instruction"], [verdict, *grounds], ruling["amount"], ""


def _review(review):
    causes = review["differences"]
    wrong = [(f["name"], f["group"]) for f in review["figures"] if f["result"] != "agreed"]
    if review["result"] == "agreed" and not causes and not wrong:
        return None
    words = _named(*([(cause["cause"], cause["item"]) for cause in causes] or wrong))
    effect = sum(Decimal(cause["effect"]) for cause in causes) if causes else None
    kind = f"{review['subject']} review"
    return kind, review["date"][5:], [review["result"], *words], effect, ""


def _dead_letter(letter):
    return "dead letter", letter["event"], [letter["field"]], None, ""


_READERS = {"alert": _alert, "ruling": _ruling, "review": _review, "dead_letter": _dead_letter}
