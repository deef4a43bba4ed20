"""Writes the dashboards' JSON. Run it as `python -m deploy.grafana.generate`."""

import json
from pathlib import Path

from deploy.grafana import compliance, custody, pipeline

FOLDER = Path(__file__).parent / "dashboards"


def generated() -> dict[Path, str]:
    dashboards = {
        "overview.json": compliance.DASHBOARD,
        "pipeline.json": pipeline.DASHBOARD,
        "custody.json": custody.DASHBOARD,
    }
    return {
        FOLDER / name: json.dumps(dashboard, indent=2, ensure_ascii=False) + "\n"
        for name, dashboard in dashboards.items()
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
