"""One worker as in production, with tokens and TLS, and a fund of its own for each test."""

import uuid

import pytest

from tests.client.world import Relay, site


@pytest.fixture(scope="session")
def worker(kafka, redis_url, tmp_path_factory):
    with site(tmp_path_factory.mktemp("desk"), kafka, redis_url) as found:
        yield found


@pytest.fixture
def fund(worker):
    return worker.open_fund(f"F-{uuid.uuid4().hex[:8]}")


@pytest.fixture
def relay(worker):
    """Makes relays to the worker, each with a script of what goes wrong."""
    made = []

    def make(*script):
        made.append(Relay(worker, script))
        return made[-1]

    yield make
    for each in made:
        each.stop()


@pytest.fixture(autouse=True)
def no_desk_of_the_user(monkeypatch):
    for name in ("FUNDWARDEN_URL", "FUNDWARDEN_TOKEN"):
        monkeypatch.delenv(name, raising=False)
