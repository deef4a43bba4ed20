name: quant-hybrid
title: Quantitative hybrid fund, 60% to 95% in stocks
build_up: 6 months
cure: {within: 10 trading days, paused_by_suspension: true}
fees: {management: 1.00%, custody: 0.15%}

classes:
  in-scope:
    any:
      - mainland-stock
      - {kind: stock, side: long, market: HKEX}
      - {kind: depositary_receipt, side: long, market: [SSE, SZSE, BSE]}
      - fixed-income-or-hedge
      - {kind: credit_derivative, side: long}

limits:
  scope: {clause: 三(一)1}
  stock-range: {clause: 三(一)2(1), min: 60%, max: 95%}
  hk-connect:
    clause: 三(一)2(1)
    title: Hong Kong Connect shares
    count: {add: stocks, where: {market: HKEX}}
    over: stocks
    max: 50%
  cash-floor:
    clause: 三(一)2(2)
    less_shortfall: {due: futures-margin, held: derivatives-account}
  single-issuer: {clause: 三(一)2(3)}
  manager-security:
    clause: 三(一)2(4)
    title: One security across the manager's funds
    across: custodian
    max: 10%
    parts:
      # A company's A and H shares are one security here.
      shares:
        count: {add: quantity, where: {is: stock, tracks_index: false}}
        by: issuer
        over: shares_outstanding
      others:
        count: {add: quantity, where: {is: company-security, not: stock, tracks_index: false}}
        by: instrument
        over: outstanding
  abs-originator: {clause: 三(一)2(5)}
  abs-total: {clause: 三(一)2(6)}
  abs-tranche: {clause: 三(一)2(7)}
  manager-abs-originator: {clause: 三(一)2(8), across: custodian}
  abs-rating: {clause: 三(一)2(9)}
  index-futures-long: {clause: 三(一)2(10)1)}
  futures-plus-securities: {clause: "三(一)2(10)2), (11)2)"}
  index-futures-short: {clause: 三(一)2(10)3)}
  net-stock-exposure: {clause: 三(一)2(10)4), min: 60%, max: 95%}
  index-futures-turnover: {clause: 三(一)2(10)5)}
  bond-futures-long: {clause: 三(一)2(11)1)}
  bond-futures-short: {clause: 三(一)2(11)3)}
  net-bond-exposure: {clause: 三(一)2(11)4)}
  bond-futures-turnover: {clause: 三(一)2(11)5)}
  options-premium: {clause: 三(一)2(12)1)}
  options-cover: {clause: 三(一)2(12)2)}
  options-notional: {clause: 三(一)2(12)3)}
  manager-float-open: {clause: 三(一)2(16), across: custodian}
  manager-float-all: {clause: 三(一)2(16), across: custodian}
  illiquid: {clause: 三(一)2(17)}
  repo-collateral: {clause: 三(一)2(18)}
  leverage: {clause: 三(一)2(19)}
