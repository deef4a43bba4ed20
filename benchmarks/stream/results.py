"""What stream.json holds."""

import json
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(int(len(values) * share), len(values) - 1)]


class Results:
    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []
        self.notes: list[dict[str, Any]] = []
        self.latencies: dict[str, list[float]] = {}

    def compare(
        self,
        what: str,
        beside: str,
        turns: Sequence[tuple[float, float]],
        unit: str,
        *,
        at_most: float | None = None,
        at_least: float | None = None,
        valid: bool = True,
    ) -> None:
        """Each turn is our figure and theirs. The ratio is the median of the turns' own."""
        ratios = [ours / theirs for ours, theirs in turns]
        ours, theirs = map(statistics.median, zip(*turns, strict=True))
        ratio = statistics.median(ratios)
        row = {"what": what, "beside": beside, "ours": ours, "theirs": theirs, "unit": unit}
        row |= {"ratio": ratio, "low": min(ratios), "high": max(ratios)}
        row["target"] = f"at most {at_most:g}" if at_most else f"at least {at_least:g}"
        row["met"] = valid and (ratio <= at_most if at_most else ratio >= at_least)
        self.rows.append(row)
        print(
            f"{what}: {ours:,.2f} {unit} beside {theirs:,.2f}, ratio {ratio:.2f} "
            f"({min(ratios):.2f} to {max(ratios):.2f}), {'met' if row['met'] else 'missed'}",
            flush=True,
        )

    def note(self, what: str, value: float, unit: str) -> None:
        self.notes.append({"what": what, "value": value, "unit": unit})
        print(f"{what}: {value:,.2f} {unit}", flush=True)

    def note_times(self, what: str, seconds: Sequence[float]) -> None:
        self.note(f"{what}, median", statistics.median(seconds) * 1000, "ms")
        self.note(f"{what}, p90", percentile(seconds, 0.9) * 1000, "ms")

    def write(self, file: Path) -> None:
        series = {name: [round(x, 6) for x in each] for name, each in self.latencies.items()}
        content = {"rows": self.rows, "notes": self.notes, "latencies": series}
        file.write_text(json.dumps(content), "utf-8")
