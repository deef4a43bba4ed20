"""The rest of the custodian's day: payments, settlement, reconciliation, NAV and fees."""
