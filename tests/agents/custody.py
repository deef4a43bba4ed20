"""Custody events for a script of the standard market."""

_LONG_AGO = "2020-01-02T09:00:00"
_PAYEE = {"payee_name": "Payee", "payee_account": "1100 0002", "payee_bank": "BANK1"}


def take_into_custody(world, fund="F"):
    world.event("custody", fund=fund)
    terms = {"person": "treasury", "kinds": ["expense", "unguaranteed"], "actor": "supervisor"}
    world.event("authorisation", fund=fund, received=_LONG_AGO, confirmed=_LONG_AGO, **terms)


def instruct(world, amount, fund="F", **fields):
    usual = {"kind": "expense", "sender": "treasury", "purpose": "Test", "pay_on": world.today}
    return world.event("instruction", fund=fund, amount=amount, **usual | _PAYEE | fields)
