"""The daily report's sections on breaches, and on what happened during the day."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from fundwarden.access.tokens import read_name
from fundwarden.engine import wording
from fundwarden.engine.alerts import TRADING_MODE
from fundwarden.engine.wording import Words
from fundwarden.model.events import MODELS
from fundwarden.model.outputs import Alert, DeadLetter, Finding
from fundwarden.model.statement import OpenBreach, Step
from fundwarden.reports import terms
from fundwarden.reports.day import Day
from fundwarden.reports.document import Column, Mark, Row, Say, Table, Tone

_CHANGES: dict[str, tuple[Words, Tone]] = {
    "opened": (Words("Opened", "新增"), "bad"),
    "escalated": (Words("Became active", "转为主动"), "bad"),
    "overdue": (Words("Overdue", "逾期"), "bad"),
    "report_due": (Words("Report due", "应报告监管"), "bad"),
    "rescheduled": (Words("Rescheduled", "期限调整"), "warn"),
    "resolved": (Words("Resolved", "了结"), "good"),
    "notified": (Words("Notice", "已提示"), "idle"),
    "replied": (Words("Reply", "已回函"), "idle"),
    "rechecked": (Words("Re-check", "已复查"), "idle"),
    "reported": (Words("Reported", "已报告监管"), "idle"),
}
_STEPS = {"notice": "notified", "reply": "replied", "recheck": "rechecked", "report": "reported"}
_WAIVERS = {
    "requested": Words("Waiver requested", "豁免申请"),
    "approved": Words("Waiver approved", "豁免批准"),
    "declined": Words("Waiver declined", "豁免拒绝"),
}
_MODES = {"halted": Words("Halted", "暂停交易"), "reduce_only": Words("Reduce only", "只许减仓")}


def open_breaches(day: Day, say: Say) -> Table:
    found = {x.breach: (fund.summary, x) for fund in day.funds for x in fund.summary.breaches}
    rows: list[Row] = []
    for fund, breach in sorted(
        found.values(), key=lambda x: (x[0].manager, x[1].deadline or date.max)
    ):
        rows.append(
            [
                fund.manager,
                _across(day, breach.breach, say) if breach.across_funds else fund.fund,
                [say(breach.message, breach.message_zh), breach.breach],
                breach.clause,
                say.words(terms.CAUSES[breach.cause]),
                breach.opened,
                breach.deadline,
                breach.trading_days_left,
                _state(breach, say),
                [step_line(x, day.may_quote(x.fund, fund.manager), say) for x in breach.steps]
                or say("None yet", "尚未提示"),
            ]
        )
    columns = [
        Column(say("Manager", "基金管理人"), 26),
        Column(say("Fund", "基金"), 12),
        Column(say("Breach, and its id", "违规事项及编号"), 44),
        Column(say("Clause", "条款"), 16),
        Column(say("Cause", "性质"), 11),
        Column(say("Opened", "发生日"), 13),
        Column(say("Deadline", "调整期限"), 13),
        Column(say("Trading days left", "剩余交易日"), 12, True),
        Column(say("Status", "状态"), 15),
        Column(say("Steps taken", "已采取的措施"), 40),
    ]
    return Table(say("Open breaches", "未了结违规事项"), columns, rows, headings=1)


def _across(day: Day, breach: str, say: Say) -> str:
    funds = say(", ", "、").join(sorted(day.parties.get(breach, ())))
    return say.aside(say("Across funds", "跨基金"), funds)


def _state(breach: OpenBreach, say: Say) -> Mark:
    if breach.overdue:
        return Mark(say("Overdue", "已逾期"), "bad")
    if breach.deadline is None:
        return Mark(say("No new purchases", "不得新增买入"), "warn")
    if breach.provisional:
        return Mark(say("Deadline provisional", "期限暂定"), "warn")
    return Mark(say("To be cured", "调整期内"), "warn")


def step_line(step: Step, may_quote: bool, say: Say) -> str:
    who = Words(step.actor, step.actor) + wording.quoted(step.text)
    kind = say.words(_CHANGES[_STEPS[step.type]][0])
    said = say.words(who if may_quote else terms.OTHER_FUNDS)
    return f"{step.time:%Y-%m-%d} {kind}{say(': ', '：')}{said}"


def breach_changes(day: Day, say: Say) -> Table:
    rows: list[Row] = []
    for alert, cause in sorted(day.alerts(), key=lambda each: each[0].manager):
        # A case of the custodian's checks has no cause, and its own section.
        if alert.breach and alert.cause and alert.status in _CHANGES:
            words, tone = _CHANGES[alert.status]
            # The alert of a step quotes whoever took it.
            hidden = alert.actor and not day.may_quote(alert.fund or _fund(cause), alert.manager)
            message = say.words(terms.OTHER_FUNDS) if hidden else _message(alert, say)
            fund = alert.fund or _across(day, alert.breach, say)
            change = Mark(say.words(words), tone)
            rows.append(
                [alert.manager, fund, alert.time, change, [message, alert.breach], alert.clause]
            )
    columns = [
        Column(say("Manager", "基金管理人"), 26),
        Column(say("Fund", "基金"), 12),
        Column(say("Time", "时间"), 21),
        Column(say("Change", "变动"), 15),
        Column(say("Breach, and its id", "违规事项及编号"), 108),
        Column(say("Clause", "条款"), 18),
    ]
    return Table(
        say("Breaches opened or changed", "当日新增、了结及处理"), columns, rows, headings=1
    )


def rejections(day: Day, say: Say) -> Table:
    rows: list[Row] = [
        [
            day.managers.get(decision.fund, say("Unknown", "未知")),
            decision.fund,
            decision.time,
            decision.order,
            _order(cause, say),
            [
                _message(x, say) + (f" [{x.clause}]" if x.clause else "")
                for x in decision.violations
            ],
        ]
        for decision, cause in day.decisions()
        if decision.verdict == "reject"
    ]
    columns = [
        Column(say("Manager", "基金管理人"), 26),
        Column(say("Fund", "基金"), 12),
        Column(say("Time", "时间"), 21),
        Column(say("Order", "指令编号"), 15),
        Column(say("Terms", "指令内容"), 34),
        Column(say("Why, and the clause", "拒绝原因及条款"), 92),
    ]
    rows.sort(key=lambda row: str(row[0]))
    return Table(say("Rejected orders", "被拒绝的指令"), columns, rows, headings=1)


def _order(event: dict[str, Any], say: Say) -> list[str]:
    """Nothing for one that could not be read."""
    try:
        order: Any = MODELS[event["type"]].model_validate(event)
    except (KeyError, TypeError, ValueError):
        return []
    return [
        f"{say(leg.side, terms.SIDES[leg.side])} {wording.amount(leg.quantity)} {leg.instrument}"
        f" @ {wording.amount(leg.price)}"
        for leg in getattr(order, "legs", [order])
    ]


def waivers_and_halts(day: Day, say: Say) -> Table:
    rows: list[Row] = []
    alerts = [alert for alert, _ in day.alerts() if alert.actor]
    waived = [decision for decision, _ in day.decisions() if decision.waivers]
    for fund in day.funds:
        s, standing = fund.summary, say("Still stands", "仍然有效")
        for alert in (x for x in alerts if x.fund == s.fund):
            if alert.status in _WAIVERS:
                kind, text = say.words(_WAIVERS[alert.status]), _message(alert, say)
                rows.append([s.manager, s.fund, alert.time, kind, f"{text} [{alert.limit}]"])
            elif alert.limit == TRADING_MODE:
                kind = say("Trading mode", "交易状态变更")
                rows.append([s.manager, s.fund, alert.time, kind, _message(alert, say)])
        for decision in (x for x in waived if x.fund == s.fund):
            used = say.series(decision.waivers)
            text = say(
                f"Order {decision.order}, under {used}", f"指令 {decision.order} 使用豁免 {used}"
            )
            rows.append([s.manager, s.fund, decision.time, say("Waiver used", "豁免使用"), text])
        for x in (x for x in s.waivers if x.status != "declined"):
            asked = f"{x.request}: {say(x.side, terms.SIDES[x.side])} {x.quantity} {x.instrument}"
            until = f"{x.expires:%Y-%m-%d %H:%M}"
            text = f"{say.words(_WAIVERS[x.status])} {asked} [{x.limit}]"
            text = say.aside(text, say(f"until {until}", f"有效期至 {until}"))
            rows.append([s.manager, s.fund, None, say("On record", "在册豁免"), text])
        if mode := fund.mode:
            words = _MODES[mode.mode] + Words(f", set by {mode.actor}", f"，由 {mode.actor} 设定")
            text = say.words(words + wording.quoted(mode.reason))
            rows.append([s.manager, s.fund, mode.time, Mark(standing, "warn"), text])
    columns = [
        Column(say("Manager", "基金管理人"), 26),
        Column(say("Fund", "基金"), 12),
        Column(say("Time", "时间"), 21),
        Column(say("What", "类别"), 19),
        Column(say("Details", "内容"), 122),
    ]
    return Table(say("Waivers and halts", "豁免与交易限制"), columns, rows, headings=1)


def letters(day: Day) -> Iterator[tuple[DeadLetter, dict[str, Any]]]:
    """All but those that are known to be of other funds."""
    for output, cause in day.entries:
        if isinstance(output, DeadLetter) and _fund(cause) not in day.others:
            yield output, cause


def dead_letters(day: Day, say: Say) -> Table:
    withheld = say("Withheld: it may concern another fund", "可能涉及其他基金，不予列示")
    rows: list[Row] = []
    for letter, cause in letters(day):
        kind = str(cause["type"]) if cause.get("type") in tuple(MODELS) else None
        if day.covers(_fund(cause)) or not day.others:
            rows.append(
                [_fund(cause), letter.time, kind, letter.event, letter.source, letter.reason]
            )
        else:
            rows.append([None, letter.time, kind, None, letter.source, withheld])
    columns = [
        Column(say("Fund", "基金"), 12),
        Column(say("Time", "时间"), 21),
        Column(say("Type", "类型"), 15),
        Column(say("Event", "事件编号"), 16),
        Column(say("Source", "来源"), 36),
        Column(say("Why", "原因"), 74),
    ]
    note = say(
        "These were not applied. The figures lack any that was not mended and sent again.",
        "下列输入未能入账；除非已更正重发，本报告的数值不含这些数据。",
    )
    return Table(say("Dead letters", "未入账数据"), columns, rows, note)


def _fund(event: dict[str, Any]) -> str | None:
    try:
        return read_name(event.get("fund"))
    except ValueError:
        return None


def _message(output: Alert | Finding, say: Say) -> str:
    return say(output.message, output.message_zh)
