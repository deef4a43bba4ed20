name: quant-hybrid
title: Quantitative hybrid fund, 60% to 95% in stocks
build_up: 6 months
cure: {within: 10 trading days, paused_by_suspension: true}
fees: {management: 1.00%, custody: 0.15%}

classes:
  in-scope:
    any:
      - connect-stock
      - fixed-income-or-hedge
      - protection
      - {kind: margin_loan, side: borrow}
  protection: {kind: credit_derivative, side: long}

sums:
  face-held: {title: the face of the protected bond, terms: {add: face, where: {any: [bond, abs]}}}

limits:
  scope: {clause: 三(一)1}
  stock-range: {clause: 三(一)2(1), min: 60%, max: 95%}
  hk-connect: {clause: 三(一)2(1), max: 50%}
  cash-floor:
    clause: 三(一)2(2)
    less_shortfall: {due: futures-margin, held: derivatives-account}
  single-issuer: {clause: 三(一)2(3)}
  manager-security:
    clause: 三(一)2(4)
    across: custodian
    parts:
      # A company's A and H shares are one security here.
      shares:
        count: {add: quantity, where: {is: stock, tracks_index: false}}
        by: issuer
        over: shares_outstanding
      others:
        count: {add: quantity, where: {is: company-security, not: stock, tracks_index: false}}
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
  credit-no-selling:
    clause: 三(一)2(13)1)
    title: Credit protection sold
    forbid: {add: quantity, where: {kind: credit_derivative, side: short}}
    by: instrument
    cure: {within: 3 months}
    waiver: never
  credit-no-contracts:
    clause: 三(一)2(13)2)
    title: A credit derivative in contract form
    forbid: {add: quantity, where: {kind: credit_derivative, form: contract}}
    by: instrument
    cure: {within: 3 months}
    waiver: never
  credit-hedge:
    clause: 三(一)2(13)3)
    title: Credit protection on one bond
    count: {add: face, where: protection}
    by: underlying
    over: face-held
    over_by: instrument
    max: 100%
    near: 0%
    cure: {within: 3 months}
  credit-seller:
    clause: 三(一)2(13)4)
    title: Credit protection from one seller
    count: {add: face, where: protection}
    by: issuer
    over: nav
    max: 10%
    cure: {within: 3 months}
  margin-financing: {clause: 三(一)2(14)}
  ipo-amount: {clause: 三(一)2(15)}
  ipo-quantity: {clause: 三(一)2(15)}
  manager-float-open: {clause: 三(一)2(16), across: custodian}
  manager-float-all: {clause: 三(一)2(16), across: custodian}
  illiquid: {clause: 三(一)2(17)}
  repo-collateral: {clause: 三(一)2(18)}
  leverage: {clause: 三(一)2(19)}
  prohibited: {clause: 三(一)3}
  related-party: {clause: 三(一)4}
  related-party-major: {clause: 三(一)4}
  counterparty-list: {clause: 三(一)6}
  lock-up: {clause: 三(一)7}
  deposit-bank-list: {clause: 三(一)8}
