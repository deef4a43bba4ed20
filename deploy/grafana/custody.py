"""The dashboard of the custodian's daily checks."""

from deploy.grafana import panels
from deploy.grafana.compliance import ANY_IS_ORANGE, ANY_IS_RED, MISSING, OURS, WHOSE, once
from deploy.grafana.panels import bars, column, columns, growth, lines, stat, steps, table

# Every fund with custody checks has this series, and no other does.
MARKER = "fundwarden_held_instructions"
HELD = once(MARKER)
OPEN, OVERDUE = (once(f"fundwarden_{name}_cases", "check") for name in ("open", "overdue"))
TODAY, NEXT = (
    once("fundwarden_projected_balance_yuan", only=f', day="{day}"', pick="min")
    for day in ("today", "next")
)
DEVIATION, YIELD = (once(f"fundwarden_{name}_ratio") for name in ("deviation", "seven_day_yield"))
AS_YUAN = {"unit": "locale", "decimals": 2, "thresholds": steps("red", (0, "transparent"))}
CHOSEN = f"{{{OURS}}}"


def or_zero(query: str) -> str:
    """Only while some fund is reported, so that silence does not read as no cases."""
    return f"{query} or 0 * count({HELD})"


def signed(panel: panels.Json) -> panels.Json:
    del panel["fieldConfig"]["defaults"]["min"]
    return panel


HEADLINES = [
    stat(
        "未了结事项 Open cases",
        "What the checks have found, and have not seen put right.",
        or_zero(f"sum({OPEN})"),
        ANY_IS_ORANGE,
    ),
    stat(
        "已逾期 Overdue cases",
        "Open cases that are past their deadline.",
        or_zero(f"sum({OVERDUE})"),
        ANY_IS_RED,
    ),
    stat(
        "暂缓指令 Held instructions",
        "Each is refused if it is still held when its day ends.",
        f"sum({HELD})",
        ANY_IS_ORANGE,
    ),
    stat(
        "头寸不足 Funds short of cash",
        "Funds whose projected balance is below zero today or on the next trading day.",
        or_zero(f"count({TODAY} < 0 or {NEXT} < 0)"),
        ANY_IS_RED,
    ),
    stat(
        "托管基金 Funds in custody",
        "The chosen funds whose custody checks have been started.",
        f"count({HELD})",
        steps("blue"),
    ),
    MISSING,
]
STANDING = [
    table(
        "核查事项 Cases by fund and check",
        "The console and the daily report list each one.",
        WHOSE | {"check": "核查项目 Check"},
        [
            column(
                "已逾期 Overdue",
                OVERDUE,
                "color-background",
                thresholds=steps("transparent", (1, "red")),
            ),
            column("未了结 Open", OPEN),
        ],
    ),
    table(
        "预计头寸 Projected balances",
        "Yuan, once all that is due by then has settled. After a close, today is the trading day "
        "that follows it. Held instructions are not counted.",
        WHOSE,
        [
            column("下一交易日 Next day", NEXT, "color-background", **AS_YUAN),
            column("当日 Today", TODAY, "color-background", **AS_YUAN),
            column("暂缓指令 Held", HELD),
        ],
        descending=False,
    ),
]
ABOUT_RULINGS = "An instruction gets a ruling whenever its standing changes."
WORK = [
    bars(
        "指令结论 Rulings by verdict",
        f"In the time range. {ABOUT_RULINGS}",
        growth("fundwarden_rulings", "verdict", CHOSEN) + " > 0",
        "{{verdict}}",
        steps("blue"),
    ),
    columns(
        "指令走势 Rulings over time",
        ABOUT_RULINGS,
        {"{{verdict}}": growth("fundwarden_rulings", "verdict", CHOSEN, each_bar=True)},
    ),
    bars(
        "复核结果 Reviews by subject and result",
        "In the time range. A corrected report is reviewed again.",
        growth("fundwarden_reviews", "subject, result", CHOSEN) + " > 0",
        "{{subject}}: {{result}}",
        steps("blue"),
    ),
]
MONEY_FUNDS = [
    signed(
        lines(
            "影子定价偏离度 Shadow-price deviation",
            "Of each money fund, at its last close. Cases open at -0.25% and at +0.5%.",
            {"{{fund}}": DEVIATION},
            "percentunit",
        )
    ),
    signed(
        lines(
            "七日年化收益率 Seven-day yield",
            "Of each money fund, at its last close, in the form that its mandate names.",
            {"{{fund}}": YIELD},
            "percentunit",
        )
    ),
]

DASHBOARD = panels.dashboard(
    "fundwarden-custody",
    "fundwarden 托管 Custody",
    "now-24h",
    [(4, HEADLINES), (10, STANDING), (8, WORK), (8, MONEY_FUNDS)],
    [
        panels.variable("manager", WHOSE["manager"], MARKER),
        panels.variable("fund", WHOSE["fund"], f'{MARKER}{{manager=~"$manager"}}'),
    ],
)
