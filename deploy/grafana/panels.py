"""The parts of Grafana's JSON that the dashboards are made of."""

from typing import Any

Json = dict[str, Any]
SOURCE = {"type": "prometheus", "uid": "prometheus"}
WIDTH = 24


def growth(counter: str, by: str = "", labels: str = "", *, each_bar: bool = False) -> str:
    """increase() misses what a series was born with, so one born in the window counts whole."""
    window, seconds = (
        ("$__interval", "$__interval_ms / 1000") if each_bar else ("$__range", "$__range_s")
    )
    total, created = (f"{counter}_{suffix}{labels}[{window}]" for suffix in ("total", "created"))
    born = f"max_over_time({total}) and min_over_time({created}) > time() - {seconds}"
    return f"sum by ({by}) (({born}) or increase({total}))"


def steps(first: str, *above: tuple[float, str]) -> Json:
    rest = [{"color": colour, "value": value} for value, colour in above]
    return {"mode": "absolute", "steps": [{"color": first, "value": None}, *rest]}


def words(meanings: dict[int, tuple[str, str]]) -> list[Json]:
    options = {
        str(value): {"text": text, "color": colour, "index": index}
        for index, (value, (text, colour)) in enumerate(meanings.items())
    }
    return [{"type": "value", "options": options}]


def stat(title: str, text: str, query: str, thresholds: Json, **field: Any) -> Json:
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "values": False},
        "colorMode": "background",
        "graphMode": "none",
    }
    field = {"decimals": 0, "noValue": "无数据 no data", "thresholds": thresholds} | field
    return _panel("stat", title, text, [_target(query, "__auto", instant=True)], options, field)


def bars(title: str, text: str, query: str, legend: str, thresholds: Json, **field: Any) -> Json:
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "values": False},
        "orientation": "horizontal",
        "displayMode": "basic",
        "namePlacement": "left",
        "sizing": "manual",
        "minVizHeight": 20,
        "maxVizHeight": 28,
    }
    # Grafana leaves a lone bar unnamed unless it has a display name.
    field = {"min": 0, "decimals": 0, "displayName": "${__series.name}"} | field
    target = _target(f"sort_desc({query})", legend, instant=True)
    return _panel("bargauge", title, text, [target], options, field | {"thresholds": thresholds})


def lines(title: str, text: str, queries: dict[str, str], unit: str, red: float = 0) -> Json:
    """`queries` are by legend. A dashed line is drawn at `red`."""
    custom: Json = {"drawStyle": "line", "fillOpacity": 8, "showPoints": "never"}
    field: Json = {"unit": unit, "min": 0, "color": {"mode": "palette-classic"}, "custom": custom}
    if red:
        custom["thresholdsStyle"] = {"mode": "dashed"}
        field["thresholds"] = steps("transparent", (red, "red"))
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom"},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    targets = [_target(query, legend, instant=False) for legend, query in queries.items()]
    return _panel("timeseries", title, text, targets, options, field)


def columns(title: str, text: str, queries: dict[str, str]) -> Json:
    """Stacked counts, for `growth(..., each_bar=True)`."""
    panel = lines(title, text, queries, "short")
    custom = {"drawStyle": "bars", "fillOpacity": 80, "stacking": {"mode": "normal", "group": "A"}}
    panel["fieldConfig"]["defaults"] |= {"decimals": 0, "custom": custom}
    return panel | {"interval": "1m"}


def table(
    title: str, text: str, labels: dict[str, str], values: list[Json], *, descending: bool = True
) -> Json:
    """`labels` gives each label's heading. It is sorted by the first of the `values`."""
    headings = dict(labels)
    for letter, value in zip("ABCD", values, strict=False):
        headings[f"Value #{letter}" if len(values) > 1 else "Value"] = value["heading"]
    targets = [_target(x["query"], "__auto", instant=True) | {"format": "table"} for x in values]
    options = {"sortBy": [{"displayName": values[0]["heading"], "desc": descending}]}
    panel = _panel("table", title, text, targets, options, {"custom": {"filterable": True}})
    panel["fieldConfig"]["overrides"] = [
        {
            "matcher": {"id": "byName", "options": value["heading"]},
            "properties": [{"id": key, "value": x} for key, x in value["field"].items()],
        }
        for value in values
    ]
    layout = {
        "excludeByName": {"Time": True},
        "indexByName": {name: index for index, name in enumerate(headings)},
        "renameByName": headings,
    }
    merge = [{"id": "merge", "options": {}}] if len(values) > 1 else []
    return panel | {"transformations": [*merge, {"id": "organize", "options": layout}]}


def column(heading: str, query: str, cell: str = "auto", **field: Any) -> Json:
    style = {"type": cell} if cell == "auto" else {"type": cell, "mode": "basic"}
    return {"heading": heading, "query": query, "field": field | {"custom.cellOptions": style}}


def variable(name: str, label: str, series: str) -> Json:
    return {
        "type": "query",
        "name": name,
        "label": label,
        "datasource": SOURCE,
        "query": f"label_values({series}, {name})",
        # Again whenever the time range changes, and in alphabetical order.
        "refresh": 2,
        "sort": 1,
        "multi": True,
        "includeAll": True,
        "allValue": ".*",
        "current": {"text": "All", "value": "$__all"},
    }


def dashboard(
    uid: str, title: str, since: str, rows: list[tuple[int, list[Json]]], variables: list[Json]
) -> Json:
    """Each row has a height, and panels that share the width."""
    panels, top = [], 0
    for height, row in rows:
        width = WIDTH // len(row)
        for index, panel in enumerate(row):
            place = {"x": index * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place, **panel})
        top += height
    link = {"type": "dashboards", "title": "fundwarden", "tags": ["fundwarden"], "keepTime": True}
    return {
        "uid": uid,
        "title": title,
        "tags": ["fundwarden"],
        "schemaVersion": 41,
        "timezone": "Asia/Shanghai",
        "graphTooltip": 1,
        "refresh": "10s",
        "time": {"from": since, "to": "now"},
        "links": [link],
        "templating": {"list": variables},
        "panels": panels,
    }


def _target(query: str, legend: str, *, instant: bool) -> Json:
    return {"expr": query, "legendFormat": legend, "instant": instant, "range": not instant}


def _panel(
    kind: str, title: str, text: str, targets: list[Json], options: Json, field: Json
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": text,
        "datasource": SOURCE,
        "targets": [{"refId": "ABCD"[index], **each} for index, each in enumerate(targets)],
        "options": options,
        "fieldConfig": {"defaults": {"color": {"mode": "thresholds"}} | field, "overrides": []},
    }
