-- One row for each fund, with a column for each limit. A limit by group gives its worst group.
-- Open orders count as filled at their own price. batch.py fills in the braces.
WITH lines AS MATERIALIZED (
    SELECT h.manager, h.fund, h.instrument, h.quantity, h.is_order, h.is_constituent,
        i.* EXCLUDE (instrument, maturity),
        h.quantity * i.point * p.price AS value, h.quantity * i.point * h.cost AS cost,
        coalesce(h.due, i.maturity) - DATE '{today}' AS days
    FROM (
        SELECT *, false AS is_order FROM positions WHERE {managers}
        UNION ALL
        SELECT * EXCLUDE (id), true FROM orders WHERE {managers} AND {with_orders}
    ) AS h
    JOIN instruments AS i USING (instrument)
    JOIN prices AS p USING (instrument)
),
sums AS (
    SELECT fund, any_value(manager) AS manager,
        sum(if(is_index_future OR is_silver, value - cost, 0)) AS gain,
        sum(if(is_index_future OR is_silver, 0, value)) AS invested,
        sum(if(is_order AND NOT (is_index_future OR is_silver), cost, 0)) AS spent,
        sum(value * margin_rate) AS margin_due,
        sum(if(is_stock, value, 0)) AS stocks,
        sum(if(is_hk, value, 0)) AS hk,
        sum(if(is_constituent, value, 0)) AS constituents,
        sum(if(is_abs, value, 0)) AS abs,
        sum(if(is_ncd, value, 0)) AS ncds,
        sum(if(is_credit, value, 0)) AS credit,
        sum(if(is_government, value, 0)) AS government,
        sum(if(is_government AND days <= 365, value, 0)) AS short_government,
        sum(if(is_repo, value, 0)) AS repo,
        sum(if(is_repo AND days >= 14, value, 0)) AS long_repo,
        sum(if(days <= 397, value, 0)) AS money_instruments,
        sum(if(days <= 7 AND NOT is_government, value, 0)) AS due_soon,
        sum(value * days) AS value_days,
        sum(if(is_index_future, value, 0)) AS index_futures,
        sum(if(is_index_future AND is_order AND quantity > 0, cost, 0)) AS futures_opened,
        sum(if(is_silver, value, 0)) AS silver,
        sum(if(is_option, cost, 0)) AS premium,
        sum(quantity * point * strike) AS notional
    FROM lines WHERE {funds} GROUP BY fund
),
totals AS (
    SELECT *, cash - spent AS free_cash, margin + gain AS account,
        -- Nothing is borrowed or owed, so these are the total assets as well.
        cash - spent + margin + gain + invested AS nav
    FROM sums JOIN funds USING (fund)
),
by_party AS (
    SELECT fund, max(company) AS company, max(not_ncd) AS not_ncd, max(credit) AS credit_issuer,
        max(ncds) AS bank, max(abs) AS originator
    FROM (
        SELECT fund, sum(if(is_stock OR is_credit OR is_ncd, value, 0)) AS company,
            sum(if(is_stock OR is_credit, value, 0)) AS not_ncd,
            sum(if(is_credit, value, 0)) AS credit, sum(if(is_ncd, value, 0)) AS ncds,
            sum(if(is_abs, value, 0)) AS abs
        FROM lines WHERE {funds} GROUP BY fund, party
    ) GROUP BY fund
),
by_tranche AS (
    SELECT fund, max(share) AS tranche
    FROM (
        SELECT fund, sum(quantity / outstanding) AS share
        FROM lines WHERE {funds} AND is_abs GROUP BY fund, instrument
    ) GROUP BY fund
),
pooled AS (
    SELECT manager, any_value(party) AS party,
        sum(if(is_stock OR is_credit OR is_ncd, quantity / outstanding, 0)) AS security,
        sum(if((is_credit OR is_ncd) AND NOT tracks_index, quantity / outstanding, 0)) AS others,
        sum(if(is_stock AND NOT tracks_index, quantity, 0)) AS shares,
        sum(if(is_abs, quantity, 0)) AS abs,
        sum(if(is_money_fund AND (is_ncd OR is_credit), value, 0)) AS paper
    FROM lines JOIN funds USING (fund) GROUP BY manager, instrument
),
by_manager AS (
    SELECT manager, max(security) AS "manager-security", max(others) AS "manager-security/others",
        max(shares / nullif(shares_outstanding, 0)) AS "manager-security/shares",
        -- Every fund is open-ended.
        max(shares / float_shares) AS "manager-float-open",
        max(shares / float_shares) AS "manager-float-all",
        max(abs / abs_outstanding) AS "manager-abs-originator",
        max(if(is_financial, paper / net_assets, 0)) AS "manager-financial-institution",
        max(if(is_bank, paper / quarter_net_assets, 0)) AS "manager-bank"
    FROM (
        SELECT manager, party, max(security) AS security, max(others) AS others,
            sum(shares) AS shares, sum(abs) AS abs, sum(paper) AS paper
        FROM pooled GROUP BY manager, party
    ) JOIN parties USING (party) GROUP BY manager
)
SELECT fund, nav,
    (free_cash - greatest(margin_due - account, 0)) / nav AS "cash-available",
    (free_cash + short_government - greatest(margin_due - account, 0)) / nav AS "cash-floor",
    stocks / nav AS "stock-range",
    hk / nullif(stocks, 0) AS "hk-connect",
    if(is_money_fund, not_ncd, company) / nav AS "single-issuer",
    originator / nav AS "abs-originator",
    abs / nav AS "abs-total",
    tranche AS "abs-tranche",
    (abs + long_repo) / nav AS "illiquid",
    index_futures / nav AS "index-futures-long",
    futures_opened / previous_nav AS "index-futures-turnover",
    (index_futures + stocks + credit + government - short_government + abs) / nav
        AS "futures-plus-securities",
    (stocks + index_futures) / nav AS "net-stock-exposure",
    premium / nav AS "options-premium",
    notional / nav AS "options-notional",
    ncds / nav AS "ncd-total",
    constituents / nav AS "constituents-nav",
    constituents / invested AS "constituents-noncash",
    silver / nav AS "silver-range",
    (free_cash + money_instruments) / (nav - account) AS "money-market-share",
    round(value_days / nav) AS "wam",
    round(value_days / nav) AS "wal",
    (free_cash + government) / nav AS "liquid-core",
    (free_cash + government + due_soon) / nav AS "liquid-five-day",
    repo / previous_nav AS "reverse-repo-total",
    credit_issuer / nav AS "credit-issuer",
    bank / nav AS "bank-qualified",
    by_manager.* EXCLUDE (manager)
FROM totals
JOIN by_party USING (fund)
LEFT JOIN by_tranche USING (fund)
JOIN by_manager USING (manager)
