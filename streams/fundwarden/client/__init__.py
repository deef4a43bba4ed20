"""For trading desks and alert consumers. It needs no Kafka, Redis or engine to be imported."""

from fundwarden.client.alert_model import Alert
from fundwarden.client.answers import Decision, Estimate
from fundwarden.client.asynchronous import AsyncClient
from fundwarden.client.blocking import Client
from fundwarden.client.errors import ClientError, Refused, Undecided
from fundwarden.client.terms import Leg

__all__ = [
    "Alert",
    "AsyncClient",
    "Client",
    "ClientError",
    "Decision",
    "Estimate",
    "Leg",
    "Refused",
    "Undecided",
]
