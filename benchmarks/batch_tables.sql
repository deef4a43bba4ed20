-- Keys are integers, amounts are doubles, and each instrument is classified once, as it is loaded:
-- the choices that make the batch quickest. batch.py supplies the views named *_given.
CREATE TABLE parties AS
SELECT id::INTEGER AS party, kind IN ('bank', 'financial') AS is_financial, kind = 'bank' AS is_bank,
    float_shares::DOUBLE AS float_shares, abs_outstanding::DOUBLE AS abs_outstanding,
    net_assets::DOUBLE AS net_assets, quarter_net_assets::DOUBLE AS quarter_net_assets,
    coalesce((SELECT sum(outstanding) FROM instruments_given AS i
        WHERE i.party = p.id AND i.kind = 'stock'), 0)::DOUBLE AS shares_outstanding
FROM parties_given AS p;

CREATE TABLE instruments AS
SELECT id::INTEGER AS instrument, party::INTEGER AS party, outstanding::DOUBLE AS outstanding,
    point::DOUBLE AS point, margin_rate::DOUBLE AS margin_rate, strike::DOUBLE AS strike,
    maturity::DATE AS maturity,
    kind = 'stock' AS is_stock, market = 'HKEX' AS is_hk, kind = 'abs' AS is_abs,
    kind = 'ncd' AS is_ncd, kind = 'repo' AS is_repo, kind = 'option' AS is_option,
    kind = 'government_bond' AS is_government,
    kind IN ('commercial_paper', 'medium_term_note') AS is_credit,
    kind = 'index_future' AS is_index_future, kind = 'commodity_future' AS is_silver
FROM instruments_given;

CREATE TABLE prices AS
SELECT id::INTEGER AS instrument, price::DOUBLE AS price FROM instruments_given;

CREATE TABLE funds AS
SELECT id::INTEGER AS fund, mandate, mandate = 'bse50-index' AS tracks_index,
    mandate = 'money-market' AS is_money_fund,
    cash::DOUBLE AS cash, margin::DOUBLE AS margin, previous_nav::DOUBLE AS previous_nav
FROM funds_given;

-- In this order, a scan for one manager skips the row groups of the others.
CREATE TABLE positions AS
SELECT manager::INTEGER AS manager, fund::INTEGER AS fund, instrument::INTEGER AS instrument,
    quantity::DOUBLE AS quantity, cost::DOUBLE AS cost, due::DATE AS due, is_constituent
FROM positions_given ORDER BY manager, fund;

CREATE TABLE orders AS SELECT 0 AS id, * FROM positions LIMIT 0;
