name: silver-futures
title: Silver futures fund
build_up: 6 months
cure: {within: 10 trading days}
fees: {management: 1.0%, custody: 0.2%}

classes:
  silver: {kind: commodity_future, market: SHFE, underlying: silver}
  warrant: {kind: warrant, side: long}
  # The scope does not name ABS, but the list of limits does.
  in-scope: {any: [silver, warrant, fixed-income]}
  money-market-instrument:
    any:
      - deposit
      - reverse-repo
      - {any: [bond, abs, {kind: ncd, side: long}], remaining: {at_most: 397 days}}

sums:
  assets-besides-margin:
    title: assets other than futures margin
    terms: [total-assets, {subtract: derivatives-account}]

limits:
  scope: {clause: 三(一)1}
  silver-range:
    clause: 三(一)2(1)
    title: Silver futures, long less short
    count:
      - {add: value, where: {is: silver, side: long}}
      - {subtract: value, where: {is: silver, side: short}}
    over: nav
    min: 90%
    max: 110%
    floor_waits_for_build_up: true
  cash-floor:
    clause: 三(一)2(2)
    less_shortfall: {due: futures-margin, held: derivatives-account}
  money-market-share:
    clause: 三(一)2(3)
    title: Cash and money-market instruments
    count: [cash, {add: value, where: money-market-instrument}]
    over: assets-besides-margin
    min: 80%
    floor_waits_for_build_up: true
  single-issuer: {clause: 三(一)2(4)}
  manager-security: {clause: 三(一)2(5), across: manager}
  warrants-total:
    {clause: 三(一)2(6), title: Warrants, count: {add: value, where: warrant}, over: nav, max: 3%}
  manager-warrant:
    clause: 三(一)2(7)
    title: One warrant across the manager's funds
    across: manager
    count: {add: quantity, where: warrant}
    by: instrument
    over: outstanding
    max: 10%
    waiver: never
  warrants-daily:
    clause: 三(一)2(8)
    title: Warrants bought today
    count: {add: value, from: turnover, where: warrant}
    over: previous-nav
    max: 0.5%
  abs-originator: {clause: 三(一)2(9)}
  abs-total: {clause: 三(一)2(10)}
  abs-tranche: {clause: 三(一)2(11)}
  manager-abs-originator: {clause: 三(一)2(12), across: manager}
  abs-rating: {clause: 三(一)2(13)}
  interbank-repo: {clause: 三(一)2(14)}
  repo-term: {clause: 三(一)2(14)}
  repo-rollover: {clause: 三(一)2(14)}
  leverage: {clause: 三(一)2(15)}
  illiquid: {clause: 三(一)2(16)}
  repo-collateral: {clause: 三(一)2(17)}
