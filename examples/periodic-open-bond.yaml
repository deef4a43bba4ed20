# A made-up bond fund that deals in its units only in open periods. The fund event gives those:
#   "open_periods": [{"first": "2027-06-01", "last": "2027-06-07"}]
name: periodic-open-bond
version: "1"
title: Periodic-open bond fund
title_zh: 定期开放债券型基金
build_up: 6 months
cure: {within: 10 trading days}
fees: {management: 0.30%, custody: 0.10%}

classes:
  in-scope: {is: fixed-income, not: {kind: [convertible_bond, exchangeable_bond]}}

limits:
  scope: {clause: "1"}
  bond-floor:
    clause: 2(1)
    title: Bonds
    title_zh: 债券
    count: bonds
    over: total-assets
    min: 80%
    # The fund needs time to raise cash before it opens, and to invest again afterwards.
    when: {not: {open_within: 1 month}}
    floor_waits_for_build_up: true
  cash-floor: {clause: 2(2), when: {open_within: 0 days}}
  single-issuer: {clause: 2(3)}
  leverage:
    clause: 2(4)
    parts:
      closed: {max: 200%, when: {not: {open_within: 0 days}}}
      open: {max: 140%, when: {open_within: 0 days}}
  illiquid: {clause: 2(5), when: {open_within: 0 days}}
  abs-total: {clause: 2(6)}
  abs-rating: {clause: 2(7)}

duties:
  - clause: "3"
    text: Announce each open period, and send the fund event again with its dates.
    text_zh: 公告每个开放期，并重新发送载有其起止日期的基金事件。
