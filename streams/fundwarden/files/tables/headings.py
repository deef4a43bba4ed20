"""The headings under which each kind of table has its columns, the likeliest first."""

import re

from fundwarden.model.events import Instrument, Issuer


def simplified(heading: str) -> str:
    """Without case, punctuation, units, or the ruled digits of a ledger."""
    bare = re.sub(r"\((人民币)?[万亿]?[元股份张]\)|[十百千万亿]{3,}元角分", "", heading.lower())
    return re.sub(r"[\W_]", "", bare)


def _columns(**fields: str) -> dict[str, tuple[str, ...]]:
    """A field's own name is always one of its headings, after those that come before a `*`."""
    spelt = {
        field: names.replace("*", field) if "*" in names else f"{field} {names}"
        for field, names in fields.items()
    }
    return {field: tuple(map(simplified, names.split())) for field, names in spelt.items()}


def _fields_of(model: type[Instrument | Issuer]) -> dict[str, str]:
    return {name: "" for name in model.model_fields if name not in ("type", "id", "time")}


_CODE = (
    "证券代码 股票代码 合约代码 合约编码 债券代码 期权代码 证券编码 wind代码 代码 合约 基金代码 "
    "ts_code wind_code code symbol ticker contract security security_code stock_code"
)
_NAME = "证券名称 证券简称 股票名称 股票简称 合约名称 合约简称 债券简称 债券名称 名称 简称 sec_name"
_MARKET = "交易市场 市场 交易所 市场名称 交易所名称 上市地点 上市地 交易场所 市场类别 exchange"
_CURRENCY = "币种 货币 币别 交易币种 币种代码"
_FUND = "产品代码 组合代码 基金代码 基金编号 产品编号 fund_code portfolio"
_AS_OF = "数据日期 更新日期 截止日期 日期 as_of"
_MATURITY = "到期日 到期日期 最后交易日 mature_date maturity_date expiry expiry_date"
_ISSUER = "发行人 发行人代码 发行主体 发行机构 机构代码 主体代码 issuer_code 发行人名称"

COLUMNS = {
    "valuation": _columns(
        account="科目代码 科目编码 科目编号 科目号 科目格式代码 会计科目代码 会计科目 科目 "
        "account_code subject_code",
        name="科目名称 科目格式名称 会计科目名称 科目全称 项目名称 名称 证券名称 account_name",
        instrument="证券代码 证券编码 security_code",
        market=_MARKET,
        currency=_CURRENCY,
        rate="汇率 估值汇率 exchange_rate",
        quantity="数量 证券数量 持仓数量 持有数量 库存数量 持仓量 份额 股数",
        cost="成本本币 本币成本 成本本位币 成本 证券成本 成本金额 持仓成本 总成本",
        price="市价 行情 行情收市价 行情价格 行情价 收盘价 收市价 估值价格 估值价 估值单价 "
        "市场价格 单位市价 市值单价 市价原币 行情原币 最新价 估值净价 market_price",
        value="市值本币 本币市值 市值本位币 本位币市值 市值人民币 人民币市值 市值本币金额 市值 "
        "证券市值 市值金额 持仓市值 估值市值 公允价值 市场价值 期末市值 估值金额 market_value",
        foreign_value="市值原币 原币市值",
        suspended="停牌信息 停牌标志 停牌标识 停牌状态 是否停牌 停牌 行情类型描述 交易状态",
        maturity=_MATURITY,
        date="估值日期 业务日期 日期",
    ),
    "trades": _columns(
        date="成交日期 交易日期 交易日 发生日期 业务日期 日期 清算日期 交收日期 交割日期 "
        "trade_date",
        time="成交时间 交易时间 发生时间 时间 trade_time",
        fund=_FUND,
        instrument=_CODE.replace("基金代码 ", ""),
        name=_NAME,
        market=_MARKET,
        currency=_CURRENCY,
        side="买卖标志 买卖方向 买卖 买卖类别 委托方向 交易方向 成交方向 方向 操作 业务名称 "
        "业务类型 业务标志 交易类别 交易类型 委托类别 摘要 direction buy_sell action",
        business="业务名称 业务类型 业务标志 交易类别 摘要",
        effect="开平 开平标志 开平仓 开平方向 open_close offset",
        status="成交状态 状态 成交类型 状态说明",
        quantity="成交数量 成交股数 成交量 成交手数 数量 手数 发生数量 qty volume shares",
        price="全价 成交全价 * 成交价格 成交价 成交均价 价格 成交净价 净价 trade_price",
        amount="成交金额 成交额 交易金额 金额",
        net_amount="发生金额 清算金额 结算金额 交收金额 资金发生数 收付金额",
        interest="应计利息 债券利息 国债利息 accrued_interest",
        fees="总费用 费用合计 交易费用 合计费用 费用 fee",
        commission="佣金 手续费 交易佣金 净佣金",
        stamp_duty="印花税",
        transfer_fee="过户费",
        other_fees="其他费 其他费用 其它费用 其他杂费 附加费",
        trade="成交编号 成交序号 成交号 成交编码 trade_id trade_no exec_id",
        counterparty="交易对手 对手方 交易对手方",
        maturity=_MATURITY,
    ),
    "prices": _columns(
        instrument=_CODE,
        name=_NAME,
        market=_MARKET,
        price="全价 估值全价 收盘全价 * 收盘价 收盘 今收盘 今收 最新价 现价 最新 价格 市价 close "
        "close_price last",
        settlement="结算价 今结算 今结算价 settle settlement_price",
        date="交易日期 日期 交易日 行情日期 估值日期 trade_date",
        time="时间 行情时间",
    ),
    "instruments": _columns(
        **_fields_of(Instrument)
        | {
            "instrument": _CODE,
            "trading_code": "合约交易代码 交易代码 exec_code",
            "name": _NAME,
            "kind": "证券类别 证券类型 品种 债券类型 资产类别 类别 类型 合约类型 type",
            "market": _MARKET,
            "issuer": _ISSUER,
            "currency": _CURRENCY,
            "multiplier": "合约乘数 合约单位 乘数 unit",
            "lot": "每手股数 每手数量 交易单位 lot_size",
            "outstanding": "总股本 发行数量 发行总量",
            "maturity": _MATURITY,
            "ratings": "债项评级 评级 信用评级 最新评级 rating",
            "rated_on": "评级日期",
            "originator": "原始权益人",
            "underlying": "标的 标的代码 标的证券 标的证券代码",
            "right": "认购认沽 期权类型 看涨看跌 call_put",
            "strike": "行权价 行权价格 执行价格 exercise_price",
            "margin_rate": "保证金比例 保证金率",
            "suspended": "是否停牌 停牌",
            "defaulted": "是否违约",
            "locked_until": "解禁日 解禁日期",
            "conversion_rate": "折算率 标准券折算率",
            "date": _AS_OF,
        }
    ),
    "issuers": _columns(
        **_fields_of(Issuer)
        | {
            "issuer": f"{_ISSUER} 机构名称 公司名称",
            "name": "发行人名称 机构名称 公司名称 名称 全称",
            "kind": "发行人类型 机构类型 主体类型 机构类别 类型 类别 type",
            "ratings": "主体评级 评级 信用评级 rating",
            "custodian_qualified": "托管资格 是否有托管资格",
            "net_assets": "净资产 上年末净资产",
            "quarter_net_assets": "季末净资产 最近季度末净资产",
            "float_shares": "流通股本 流通股 流通股数 可流通股",
            "date": _AS_OF,
        }
    ),
    "lists": _columns(
        member="成员 成分券代码 成份券代码 成分股代码 成份股代码 样本代码 con_code "
        f"成份券代码constituent_code 交易对手 对手方 关联方 存款银行 {_CODE} 机构名称 名称",
        list="名单 名单名称 名单类型",
        fund=_FUND,
        market=_MARKET + " 交易所exchange",
        amount="授信额度 额度 credit_line",
        date=_AS_OF + " 日期date",
    ),
}
# A table needs one column of each group. The first kind that it has them for is its kind.
NEEDED = {
    "valuation": ("account", "value"),
    "trades": ("instrument", "side", "quantity", "price"),
    "prices": ("instrument", "price settlement"),
    "instruments": ("instrument", " ".join(list(COLUMNS["instruments"])[1:-1])),
    "issuers": ("issuer", "kind ratings custodian_qualified net_assets float_shares"),
    "lists": ("member",),
}
# Each of these means that a table is not of that kind, unless the user says so.
FOREIGN = {
    "prices": frozenset(map(simplified, ("成交数量", "持仓数量", "数量", "quantity", "行权价"))),
    "instruments": frozenset(map(simplified, ("成交数量", "数量", "quantity", "list", "名单"))),
}
