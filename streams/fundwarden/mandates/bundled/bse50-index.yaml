name: bse50-index
title: Beijing Stock Exchange 50 index fund
tracks_index: true
build_up: 6 months
cure: {within: 10 trading days}
# The custody agreement leaves the management fee to the fund contract.
fees: {management: {parameter: management-fee}, custody: 0.10%}

classes:
  shares-lent: {kind: [stock, depositary_receipt], side: lend, market: [SSE, SZSE, BSE]}
  in-scope:
    any: [connect-stock, fixed-income-or-hedge, shares-lent, {kind: margin_loan, side: borrow}]
  on-exchange: {centrally_cleared: true}

sums:
  constituents:
    title: index constituents
    terms: {add: stocks, where: {in_list: index-constituents}}
  non-cash-assets:
    title: non-cash assets
    terms: [total-assets, {subtract: cash}, {subtract: derivatives-account}]
  lent: {title: the shares lent, terms: {add: value, from: lent}}
  shares-held: {title: the holding, terms: {add: quantity, where: stock}}
  exchange-borrowing:
    title: exchange repo borrowing
    terms: {add: quantity, where: exchange-borrowing}
  pledges:
    title: the bonds pledged on the exchanges
    terms: {add: face, from: pledged, where: on-exchange}
  standard-bonds:
    title: the standard bonds pledged
    terms: {add: standard_value, from: pledged, where: on-exchange}
  bonds-for-debt-ratio:
    title: bonds held, with credit bonds at 85% of face
    terms:
      - {add: face, where: {is: [bond, government-paper]}}
      # The 85% is market practice that no public source confirms.
      - {add: face, where: {is: [bond, credit-bond]}, times: 85%}

limits:
  scope: {clause: 三(一)1}
  constituents-nav:
    clause: 三(一)2(2)1)
    title: Index constituents and reserves
    count: constituents
    over: nav
    min: 90%
    floor_waits_for_build_up: true
  constituents-noncash:
    clause: 三(一)2(2)1)
    title: Index constituents and reserves
    count: constituents
    over: non-cash-assets
    min: 80%
    floor_waits_for_build_up: true
  hk-connect: {clause: 三(一)2(2)1), max: 10%}
  cash-floor:
    clause: 三(一)2(2)2)
    less_shortfall: {due: margin-due, held: derivatives-account}
  abs-originator: {clause: 三(一)2(2)3)}
  abs-total: {clause: 三(一)2(2)4)}
  abs-tranche: {clause: 三(一)2(2)5)}
  manager-abs-originator: {clause: 三(一)2(2)6), across: manager}
  abs-rating: {clause: 三(一)2(2)7)}
  ipo-amount: {clause: 三(一)2(2)8)}
  ipo-quantity: {clause: 三(一)2(2)8)}
  illiquid: {clause: 三(一)2(2)9)}
  repo-collateral: {clause: 三(一)2(2)10)}
  index-futures-long: {clause: 三(一)2(2)11)}
  bond-futures-long: {clause: 三(一)2(2)11)}
  index-futures-short: {clause: 三(一)2(2)11)}
  bond-futures-short: {clause: 三(一)2(2)11)}
  index-futures-turnover: {clause: 三(一)2(2)11)}
  bond-futures-turnover: {clause: 三(一)2(2)11)}
  futures-plus-securities: {clause: 三(一)2(2)11), max: 100%}
  net-stock-exposure: {clause: 三(一)2(2)11), over: nav, min: 90%}
  options-premium: {clause: 三(一)2(2)12)}
  options-cover: {clause: 三(一)2(2)12)}
  options-notional: {clause: 三(一)2(2)12)}
  margin-financing: {clause: 三(一)2(2)13)}
  lending-total:
    clause: 三(一)2(2)14)
    title: Shares lent
    count: lent
    over: nav
    max: 30%
    cure: {within: freeze}
    freezes: {add: quantity, from: lent}
  lending-security:
    clause: 三(一)2(2)14)
    title: Shares lent of one holding
    count: {add: quantity, from: lent}
    by: instrument
    over: shares-held
    over_by: instrument
    max: 50%
    cure: {within: freeze}
    freezes: {add: quantity, from: lent}
  lending-min-nav:
    clause: 三(一)2(2)14)
    title: Shares lent while the six-month mean NAV is under 200 million yuan
    forbid: {add: quantity, from: lent}
    while_holding: shares-lent
    when: {mean_nav_6_months: {below: 200000000}}
    cure: {within: freeze}
  lending-term:
    clause: 三(一)2(2)14)
    title: Mean remaining term of shares lent
    count: {add: lent, times: days_to_maturity}
    over: lent
    max: 30 days
    cure: {within: freeze}
    freezes: {add: quantity, from: lent}
  leverage: {clause: 三(一)2(2)15)}
  prohibited: {clause: 三(一)3}
  related-party: {clause: 三(一)4}
  related-party-major: {clause: 三(一)4}
  deposit-bank-list: {clause: 三(二)}
  term-deposits: {clause: 三(二)1, cure: {within: 10 trading days, counted_from: notice}}
  bank-qualified: {clause: 三(二)1, cure: {within: 10 trading days, counted_from: notice}}
  bank-other: {clause: 三(二)1, cure: {within: 10 trading days, counted_from: notice}}
  counterparty-list: {clause: 三(四)}
  lock-up: {clause: 三(五)}

  # The settlement annex. Article 23 lists signs of risk rather than bans, so those only warn.
  pledge-shortfall:
    clause: 附件21
    title: Exchange repo borrowing
    count: exchange-borrowing
    over: standard-bonds
    max: 100%
    near: 0%
    cure: {within: none}
    waiver: never
  repo-debt-ratio:
    clause: 附件23(一)
    title: Exchange repo borrowing
    count: exchange-borrowing
    over: bonds-for-debt-ratio
    while_holding: exchange-borrowing
    persists: {closes: 5}
    before_trade: warn
    cure: {within: 5 trading days, even_if_active: true}
    parts:
      usual:
        max: 80%
        unless: {count: {add: pledges, where: government-paper}, exceeds: 80%, of: pledges}
      any: {max: 90%}
  pledge-rating-concentration:
    clause: 附件23(二)
    title: One bond of an AA+ or AA issuer pledged
    count:
      add: quantity
      from: pledged
      where: {is: [on-exchange, credit-bond], issuer_rating: {below: AAA, at_least: AA}}
    by: instrument
    over: outstanding
    max: 10%
    persists: {closes: 5}
    before_trade: warn
    cure: {within: 5 trading days, even_if_active: true}
  pledge-issuer-concentration:
    clause: 附件23(三)
    title: One issuer's credit bonds pledged
    count: {add: pledges, where: credit-bond}
    by: issuer
    over: pledges
    while_holding: exchange-borrowing
    persists: {closes: 5}
    before_trade: warn
    cure: {within: 5 trading days, even_if_active: true}
    parts:
      any: {max: 50%}
      large: {max: 30%, when: {mean_exchange_repo_last_month: {at_least: 200000000}}}
  repo-default:
    clause: 附件23(四)
    title: An exchange repo payment failed this month
    forbid: {add: quantity, from: fund}
    when: {repo_defaults_this_month: {at_least: 1}}
    cure: {within: freeze}
  pledge-shortfall-days:
    clause: 附件23(五)
    title: Exchange repo borrowing, short of pledges on two days of a month
    count: exchange-borrowing
    over: standard-bonds
    max: 100%
    near: 0%
    persists: {closes: 2, counted: in a month}
    before_trade: warn
    cure: {within: 5 trading days, even_if_active: true}
