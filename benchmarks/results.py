"""What the benchmarks find, in the shape that is saved as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

_PER_SECOND = {"µs": 1e6, "ms": 1e3}


class Target(NamedTuple):
    """At most so many times the other's figure, or at least so many times faster."""

    times: float
    faster: bool = False


@dataclass
class Results:
    rows: list[dict[str, Any]] = field(default_factory=list)
    notes: list[dict[str, Any]] = field(default_factory=list)
    latencies: dict[str, list[float]] = field(default_factory=dict)

    def compare(
        self,
        what: str,
        beside: str,
        ours: Sequence[float],
        theirs: Sequence[float],
        unit: str,
        target: Target,
    ) -> None:
        """Takes a figure of each side for each repeat, with times in seconds."""
        pairs = zip(ours, theirs, strict=True)
        ratios = [other / own if target.faster else own / other for own, other in pairs]
        ratio, scale = median(ratios), _PER_SECOND.get(unit, 1)
        wanted = "at least {:g} times faster" if target.faster else "at most {:g}"
        self.rows.append(
            {
                "what": what,
                "beside": beside,
                "ours": median(ours) * scale,
                "theirs": median(theirs) * scale,
                "unit": unit,
                "ratio": ratio,
                "low": min(ratios),
                "high": max(ratios),
                "target": wanted.format(target.times),
                "met": ratio >= target.times if target.faster else ratio <= target.times,
            }
        )

    def note(self, what: str, value: float, unit: str) -> None:
        self.notes.append({"what": what, "value": value * _PER_SECOND.get(unit, 1), "unit": unit})

    def extend(self, other: "Results") -> None:
        self.rows += other.rows
        self.notes += other.notes
        self.latencies |= other.latencies
