columns:          # field: its heading in your table
  value: 估值市值(元)
accounts:         # the start of a code, or a row's name: what it holds
  "1199": other
  "1103.77": financial_bond
  期末净值: nav
words:            # field: {your word: ours}
  side: {"1": buy, "2": sell}
defaults:         # field: what a blank or missing cell means
  market: SSE
