# Limits that one fund keeps besides those of its mandate. Each id gets the prefix house-.
version: "1"
cure: {within: 5 trading days}
optional_lists: [restricted]

limits:
  # A shared limit, with a stricter bound.
  single-issuer: {max: 8%}
  weak-credit:
    title: Credit bonds of issuers rated below AA+
    title_zh: 主体评级低于AA+的信用债
    count: {add: value, where: {is: [bond, credit-bond], issuer_rating: {below: AA+}}}
    over: nav
    max: 10%
  restricted:
    title: Buying a security on the restricted list
    title_zh: 买入禁投名单内的证券
    forbid: {add: quantity, from: trades, where: {side: long, in_list: restricted}}
    by: instrument
    waiver: never
