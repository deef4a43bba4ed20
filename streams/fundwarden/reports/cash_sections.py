"""The daily report's sections on the custodian's cases, on payments and on cash."""

from datetime import date
from decimal import Decimal

from fundwarden.engine.wording import Words
from fundwarden.model.events import Instruction
from fundwarden.model.outputs import Ruling
from fundwarden.model.refusals import UNREADABLE
from fundwarden.reports import custody_terms as terms
from fundwarden.reports.activity_sections import step_line
from fundwarden.reports.day import Day
from fundwarden.reports.document import Cell, Column, Mark, Row, Say, Table, Tone

_VERDICTS: dict[str, tuple[Words, Tone]] = {
    "paid": (Words("Paid", "已执行"), "good"),
    "execute": (Words("Cleared for later", "待执行"), "idle"),
    "hold": (Words("Held", "暂缓执行"), "warn"),
    "refuse": (Words("Refused", "不予执行"), "bad"),
    "revoked": (Words("Revoked", "已撤销"), "idle"),
}
_KINDS = {
    "trade": "交易交收",
    "deposit": "存款",
    "ipo": "新股申购",
    "unguaranteed": "非担保交收",
    "warrant_exercise": "权证行权",
    "distribution": "分红",
    "redemption": "赎回",
    "fee": "费用",
    "margin": "保证金",
    "expense": "其他支出",
}
_LADDER = {
    "exchange": Words("Exchanges", "交易所"),
    "hong_kong": Words("Hong Kong", "港股通"),
    "interbank": Words("Interbank", "银行间"),
    "margin": Words("Margin", "保证金"),
    "repo": Words("Repo", "回购"),
    "units": Words("Subscriptions, net", "申赎净额"),
    "other": Words("Other", "其他"),
}


def open_cases(day: Day, say: Say) -> Table:
    rows: list[Row] = [
        [
            fund.manager,
            fund.fund,
            terms.check(case.check, say),
            [say(case.message, case.message_zh), case.breach],
            terms.size(case.check, case.value),
            case.clause,
            case.opened,
            case.due or case.deadline,
            Mark(say("Overdue", "已逾期"), "bad")
            if case.overdue
            else Mark(say("Open", "未了结"), "warn"),
            [step_line(x, True, say) for x in case.steps] or say("None yet", "尚未提示"),
        ]
        for fund in day.custody
        for case in sorted(
            fund.cases.values(), key=lambda x: (x.deadline or date.max, x.check, x.group or "")
        )
    ]
    columns = [
        *terms.whose(say),
        Column(say("Check", "核查项目"), 17),
        Column(say("Case, and its id", "事项及编号"), 64),
        Column(say("Size", "数额"), 16, True),
        Column(say("Clause", "条款"), 12),
        Column(say("Opened", "发生日"), 13),
        Column(say("Deadline", "处理期限"), 21),
        Column(say("Status", "状态"), 11),
        Column(say("Steps taken", "已采取的措施"), 28),
    ]
    note = say(
        "As at the close, with what this day's later reviews opened or resolved.",
        "以日终为准，并计入日终后对本日的复核所新增或了结的事项。",
    )
    return Table(say("Open cases and breaks", "未了结核查事项及对账差异"), columns, rows, note, 2)


def case_changes(day: Day, say: Say) -> Table:
    alerts = [alert for alert, _ in day.alerts() if alert.breach and alert.cause is None]
    rows: list[Row] = [
        [
            alert.manager,
            alert.fund,
            alert.time,
            terms.change(alert.status, say),
            terms.check(alert.limit, say),
            [say(alert.message, alert.message_zh), alert.breach or ""],
            alert.clause,
        ]
        for alert in sorted(alerts, key=lambda x: (x.manager, x.fund or ""))
    ]
    columns = [
        *terms.whose(say),
        Column(say("Time", "时间"), 21),
        Column(say("Change", "变动"), 13),
        Column(say("Check", "核查项目"), 19),
        Column(say("Case, and its id", "事项及编号"), 108),
        Column(say("Clause", "条款"), 14),
    ]
    return Table(say("Cases opened or changed", "当日核查事项变动"), columns, rows, headings=2)


def instructions(day: Day, say: Say) -> Table:
    rulings = [x for x, _ in day.entries if isinstance(x, Ruling)]
    rows: list[Row] = []
    for fund in day.custody:
        own = [x for x in rulings if x.fund == fund.fund]
        ruled = {x.instruction for x in own}
        waiting = [
            x.ruling
            for x in fund.state.instructions
            if x.ruling.verdict in ("hold", "execute") and not x.ruling.pay_now
            if x.instruction not in ruled
        ]
        for ruling in (*waiting, *own):
            # One that could not be read has no terms, even if a later one took its id.
            is_read = all(x.check != UNREADABLE for x in ruling.reasons)
            asked = fund.instructions.get(ruling.instruction or "") if is_read else None
            rows.append([fund.manager, fund.fund, *_ruling(ruling, asked, say)])
    columns = [
        *terms.whose(say),
        Column(say("Time", "时间"), 21),
        Column(say("Instruction", "指令编号"), 20),
        Column(say("Kind, purpose and payee", "类别、用途及收款人"), 36),
        Column(say("Sender", "发送人"), 14),
        Column(say("Amount (yuan)", "金额（元）"), 18, True),
        Column(say("Pay on", "支付日"), 13),
        Column(say("Ruling", "结论"), 18),
        Column(say("Reasons and warnings", "原因及提示"), 60),
    ]
    note = say(
        "Each ruling of the day, after the last on any earlier instruction that still waits.",
        "列示当日的每项结论；此前收到且仍未执行的指令，列示其最近一次结论。",
    )
    return Table(say("Payment instructions", "划款指令"), columns, rows, note, headings=2)


def _ruling(ruling: Ruling, asked: Instruction | None, say: Say) -> list[Cell]:
    words, tone = _VERDICTS["paid" if ruling.pay_now else ruling.verdict]
    kind = say(asked.kind, _KINDS.get(asked.kind)) if asked and asked.kind else None
    return [
        ruling.time,
        ruling.instruction or ruling.event,
        list(filter(None, (kind, asked.purpose, asked.payee_name))) if asked else None,
        asked.sender if asked else None,
        terms.figure(ruling.amount),
        ruling.pay_on,
        Mark(say.words(words), "warn" if ruling.best_effort else tone),
        [
            say(x.message, x.message_zh) + (f" [{x.clause}]" if x.clause else "")
            for x in (*ruling.reasons, *ruling.warnings)
        ],
    ]


def ladder(day: Day, say: Say) -> Table:
    rows: list[Row] = []
    for fund in day.custody:
        for rung in fund.state.ladder:
            amounts = (getattr(rung, name) for name in _LADDER)
            rows.append(
                [
                    fund.manager,
                    fund.fund,
                    rung.date,
                    *(terms.figure(x) if Decimal(x) else None for x in amounts),
                    terms.figure(rung.balance),
                    Mark(say("Short", "不足"), "bad") if Decimal(rung.balance) < 0 else None,
                ]
            )
    columns = [
        *terms.whose(say),
        Column(say("Day", "交收日"), 13),
        *(Column(say.words(title), 18, True) for title in _LADDER.values()),
        Column(say("Balance", "预计余额"), 20, True),
        Column(say("Status", "状态"), 10),
    ]
    note = say(
        "Yuan that have yet to settle, positive when the fund receives them. Open orders and held "
        "instructions are not counted.",
        "单位：元。列示尚未交收的款项，收入为正；不含未成交委托及暂缓执行的指令。",
    )
    return Table(say("Cash ladder", "资金头寸预测"), columns, rows, note, headings=2)
