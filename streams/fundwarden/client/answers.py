"""Outputs as a desk gets them: only an acceptance is true."""

from typing import NoReturn

from fundwarden.model import outputs


class Decision(outputs.Decision):
    @property
    def accepted(self) -> bool:
        return self.verdict == "accept"

    def __bool__(self) -> bool:
        return self.accepted


class Estimate(outputs.Estimate):
    def __bool__(self) -> NoReturn:
        raise TypeError("an estimate allows no trade: read its `would_pass`, or call `check`")
