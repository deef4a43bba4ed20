name: money-market
title: Money-market fund
money_market: true
cure: {within: 10 trading days}
fees: {management: 0.85%, custody: 0.05%, sales: 0.20%}

classes:
  core-paper: {kind: [government_bond, central_bank_bill, policy_bank_bond], side: long}
  company-bond:
    kind:
      [enterprise_bond, corporate_bond, medium_term_note, commercial_paper, super_short_commercial_paper]
    side: long
  top-rated:
    issuer_rating: {at_least: AAA}
    any:
      - {kind: super_short_commercial_paper}
      - {weak_short_term_rating: false, any: [{unrated: true}, {rating: {at_least: AAA}}]}
  in-scope:
    market: [SSE, SZSE, BSE, interbank]
    any:
      - {is: deposit, any: [{on_notice: true}, {term: {at_most: 1 year}}]}
      - {kind: [ncd, central_bank_bill], side: long, remaining: {at_most: 1 year}}
      - {kind: repo, term: {at_most: 1 month}}
      - side: long
        any: [{kind: [government_bond, policy_bank_bond]}, {is: [company-bond, top-rated]}]
        remaining: {at_most: 397 days}
        resets_on_deposit_rate: false
  dated: {any: [bond, abs, deposit-or-ncd, reverse-repo]}
  # NCDs fall under the limits on banks instead.
  company-security:
    side: long
    any: [credit-bond, {kind: [stock, depositary_receipt, warrant]}]
  with-a-financial-institution: {institution_kind: [bank, financial]}
  private-repo: {is: reverse-repo, counterparty_kind: private_product}
  below-aaa: {any: [deposit-or-ncd, {is: [bond, credit-bond]}], institution_rating: {below: AAA}}

sums:
  dated-net-assets:
    title: dated assets less liabilities
    # Repo borrowing is a liability that the formula adds back, so it is left out.
    terms:
      - {add: asset, where: dated}
      - {add: asset, from: [receivables, subscriptions]}
      - {subtract: liability, from: payables}
  nav-plus-borrowing:
    title: NAV plus repo borrowing
    terms: [nav, {add: liability, where: {kind: repo, side: borrow}}]
  five-day-assets:
    title: core paper and what matures within five trading days
    terms:
      - cash
      - {add: value, where: core-paper}
      - {add: value, where: {is: dated, not: core-paper, remaining: {at_most: 5 trading days}}}
      - {add: value, from: receivables, where: {remaining: {at_most: 5 trading days}}}

limits:
  scope: {clause: "三(一)1, 2"}
  repo-counterparty-line:
    clause: 三(一)3(1)
    title: Reverse repo with one counterparty
    count: {add: quantity, where: {is: reverse-repo, centrally_cleared: false}}
    by: counterparty
    over: credit_line
    max: 100%
    monitored_with: credit-lines
  repo-collateral-cover:
    clause: 三(一)3(1)
    title: Reverse repo that its collateral does not cover
    forbid: {add: uncovered, where: reverse-repo}
    by: counterparty
    waiver: never
  repo-research:
    clause: 三(一)3(2)
    title: Reverse repo with one counterparty that has no credit research on file
    count:
      add: quantity
      where: {is: reverse-repo, centrally_cleared: false, not: {counterparty_in_list: credit-research}}
    by: counterparty
    over: nav
    max: 5%
    monitored_with: credit-research
  leverage: {clause: 三(二)1(1)}
  wam:
    clause: 三(二)1(2)
    title: Weighted average maturity
    count: {add: dated-net-assets, times: days_to_reset}
    over: nav-plus-borrowing
    max: 120 days
    rounded_to_days: true
    cure: {within: none}
    waiver: never
  wal:
    clause: 三(二)1(2)
    title: Weighted average life
    count: {add: dated-net-assets, times: days_to_maturity}
    over: nav-plus-borrowing
    max: 240 days
    rounded_to_days: true
    cure: {within: none}
    waiver: never
  liquid-core:
    clause: 三(二)1(3)
    title: Cash and government, central-bank and policy-bank paper
    count: [cash, {add: value, where: core-paper}]
    over: nav
    min: 5%
    cure: {within: none}
    waiver: never
  liquid-five-day:
    clause: 三(二)1(4)
    title: Assets that are liquid within five trading days
    count: five-day-assets
    over: nav
    min: 10%
  reverse-repo-total:
    clause: 三(二)1(5)
    title: Reverse repo, other than one-day pledged repo on the exchanges
    count:
      add: quantity
      where:
        is: reverse-repo
        not: {centrally_cleared: true, outright: false, term: {at_most: 1 trading day}}
    over: previous-nav
    max: 40%
  credit-issuer:
    clause: 三(二)1(6)
    title: One issuer's credit bonds
    count: {add: value, where: company-bond}
    by: issuer
    over: nav
    max: 10%
  financial-counterparty:
    clause: 三(二)1(7)
    title: One financial institution's bonds, and reverse repo with it
    count:
      - {add: value, where: {is: [bond, credit-bond, with-a-financial-institution]}}
      - {add: quantity, where: {is: [reverse-repo, with-a-financial-institution]}}
    by: institution
    over: nav
    max: 10%
  manager-financial-institution:
    clause: 三(二)1(7)
    title: One financial institution across the manager's money funds
    across: manager
    count:
      - add: value
        where:
          money_market: true
          any: [deposit-or-ncd, {is: [bond, credit-bond]}]
          is: with-a-financial-institution
      - {add: quantity, where: {money_market: true, is: [reverse-repo, with-a-financial-institution]}}
    by: institution
    over: net_assets
    max: 10%
    waiver: never
  manager-bank:
    clause: 三(二)1(8)
    title: One bank across the manager's money funds
    across: manager
    count:
      add: value
      where:
        {money_market: true, any: [deposit-or-ncd, {is: [bond, credit-bond]}], institution_kind: bank}
    by: institution
    over: quarter_net_assets
    max: 10%
    waiver: never
  private-repo-total:
    clause: 三(二)1(9)
    title: Reverse repo with private products
    count: {add: quantity, where: private-repo}
    over: nav
    max: 10%
  private-repo-single:
    clause: 三(二)1(9)
    title: Reverse repo with one private product
    count: {add: quantity, where: private-repo}
    by: counterparty
    over: nav
    max: 2%
  repo-borrowing:
    clause: 三(二)1(10)
    title: Repo borrowing
    count: {add: quantity, where: {kind: repo, side: borrow}}
    over: nav
    max: 20%
    when:
      not:
        any:
          - {net_redeemed_today: {over: 10%}}
          - {redeemed_3_days: {at_least: 20%}}
          - {redeemed_5_days: {at_least: 30%}}
  illiquid: {clause: 三(二)1(11), max: 10%}
  term-deposits: {clause: 三(二)1(12)}
  bank-qualified: {clause: 三(二)1(12)}
  bank-other: {clause: 三(二)1(12)}
  below-aaa-total:
    clause: 三(二)1(13)
    title: Paper and deposits of institutions rated below AAA
    count: {add: value, where: below-aaa}
    over: nav
    max: 10%
  below-aaa-single:
    clause: 三(二)1(13)
    title: Paper and deposits of one institution rated below AAA
    count: {add: value, where: below-aaa}
    by: institution
    over: nav
    max: 2%
  below-aa-plus-consent:
    clause: 三(二)1(13)
    title: A deposit or NCD of a bank below AA+, without the board's and the custodian's consent
    forbid: {add: quantity, from: trades, where: {is: deposit-or-ncd, institution_rating: {below: AA+}}}
    by: institution
    waiver: board_consent
  wam-concentrated:
    clause: 三(二)1(14)
    title: Weighted average maturity, with concentrated holders
    count: {add: dated-net-assets, times: days_to_reset}
    over: nav-plus-borrowing
    rounded_to_days: true
    parts:
      half: {max: 60 days, when: {top_ten_share: {over: 50%}}}
      fifth: {max: 90 days, when: {top_ten_share: {over: 20%}}}
  wal-concentrated:
    clause: 三(二)1(14)
    title: Weighted average life, with concentrated holders
    count: {add: dated-net-assets, times: days_to_maturity}
    over: nav-plus-borrowing
    rounded_to_days: true
    parts:
      half: {max: 120 days, when: {top_ten_share: {over: 50%}}}
      fifth: {max: 180 days, when: {top_ten_share: {over: 20%}}}
  liquid-concentrated:
    clause: 三(二)1(14)
    title: Assets that are liquid within five trading days, with concentrated holders
    count: five-day-assets
    over: nav
    parts:
      half: {min: 30%, when: {top_ten_share: {over: 50%}}}
      fifth: {min: 20%, when: {top_ten_share: {over: 20%}}}
  long-repo-deposits:
    clause: 三(二)1(15)
    title: Reverse repo and fixed deposits with ten or more trading days to run
    count:
      add: value
      where:
        any: [reverse-repo, {is: deposit, withdrawable: false}]
        remaining: {at_least: 10 trading days}
    over: nav
    max: 30%
  single-issuer: {clause: 三(二)1(16)}
  manager-security: {clause: 三(二)1(16), across: manager}
  repo-collateral: {clause: 三(二)1(17)}
  prohibited: {clause: 三(三)}
  related-party: {clause: 三(三)}
  related-party-major: {clause: 三(三)}
  counterparty-list: {clause: 三(四)}
  deposit-bank-list: {clause: 三(五)5}
