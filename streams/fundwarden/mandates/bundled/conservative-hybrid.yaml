name: conservative-hybrid
title: Conservative hybrid fund, at most 50% in stocks
build_up: 6 months
cure: {within: 10 trading days}
# The custody agreement leaves the management fee to the fund contract.
fees: {management: {parameter: management-fee}, custody: 0.20%}

classes:
  in-scope: {any: [mainland-stock, fixed-income-or-hedge]}

limits:
  scope: {clause: 二(一)1}
  stock-range: {clause: 二(一)2(2)1), max: 50%}
  cash-floor:
    clause: 二(一)2(2)2)
    less_shortfall: {due: margin-due, held: derivatives-account}
  single-issuer: {clause: 二(一)2(2)3)}
  manager-security:
    clause: 二(一)2(2)4)
    across: custodian
    count: {add: quantity, where: {is: company-security, tracks_index: false}}
  abs-originator: {clause: 二(一)2(2)5)}
  abs-total: {clause: 二(一)2(2)6)}
  abs-tranche: {clause: 二(一)2(2)7)}
  manager-abs-originator: {clause: 二(一)2(2)8), across: custodian}
  abs-rating: {clause: 二(一)2(2)9)}
  ipo-amount: {clause: 二(一)2(2)10)}
  ipo-quantity: {clause: 二(一)2(2)10)}
  interbank-repo: {clause: 二(一)2(2)11)}
  repo-term: {clause: 二(一)2(2)11)}
  repo-rollover: {clause: 二(一)2(2)11)}
  index-futures-long: {clause: 二(一)2(2)12)a}
  futures-plus-securities: {clause: 二(一)2(2)12)b}
  index-futures-short: {clause: 二(一)2(2)12)c}
  net-stock-exposure: {clause: 二(一)2(2)12)d, min: 0%, max: 50%}
  index-futures-turnover: {clause: 二(一)2(2)12)e}
  bond-futures-long: {clause: 二(一)2(2)12)f}
  bond-futures-short: {clause: 二(一)2(2)12)g}
  bond-futures-turnover: {clause: 二(一)2(2)12)h}
  net-bond-exposure: {clause: 二(一)2(2)12)i}
  options-premium: {clause: 二(一)2(2)13)a}
  options-cover: {clause: 二(一)2(2)13)b}
  options-notional: {clause: 二(一)2(2)13)c}
  leverage: {clause: 二(一)2(2)14)}
  manager-float-open: {clause: 二(一)2(2)15), across: custodian}
  manager-float-all: {clause: 二(一)2(2)15), across: custodian}
  illiquid: {clause: 二(一)2(2)16)}
  repo-collateral: {clause: 二(一)2(2)17)}
  ncd-total:
    clause: 二(一)2(2)18)
    title: Negotiable certificates of deposit
    count: {add: value, where: {kind: ncd, side: long}}
    over: total-assets
    max: 20%
  prohibited: {clause: 二(一)3}
  related-party: {clause: 二(一)4}
  related-party-major: {clause: 二(一)4}
  counterparty-list: {clause: 二(一)6}
  deposit-bank-list: {clause: 二(一)7}
  lock-up: {clause: 二(一)8}
