"""Real Kafka and Redis with TLS, passwords and exactly the manual's ACLs."""

import json
import shutil
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Consumer, KafkaError, Producer
from redis.asyncio import Redis as RedisClient

from deploy.kafka.local_kafka import KafkaUnavailable
from fundwarden.agents.settings import ALL_TOPICS
from fundwarden.store import permissions
from fundwarden.store.database import StoreError
from tests.cli.test_serve import decide, serve
from tests.conftest import WANTED
from tests.connections.secured import (
    ACLS,
    KEY_PASSWORD,
    NOWHERE,
    PASSWORD,
    PLANTED,
    REDIS_RULES,
    WRONG,
    Kafka,
    Redis,
    run,
    until,
)
from tests.servers import PATIENCE_SECONDS, ROOT, encoded, order

pytestmark = pytest.mark.slow
BOOK = ROOT / "examples/book.jsonl"
NO_SASL = {
    "security.protocol": "SSL",
    "sasl.mechanism": "",
    "sasl.username": "",
    "sasl.password": "",
}
NO_TLS = {"security.protocol": "SASL_PLAINTEXT", "ssl.ca.location": ""}
NEITHER = NO_SASL | NO_TLS | {"security.protocol": "PLAINTEXT"}
CERTIFIED = NO_SASL | {
    "ssl.certificate.location": "worker.crt",
    "ssl.key.location": "worker.key",
    "ssl.key.password": KEY_PASSWORD,
}


@pytest.fixture(scope="module")
def redis(certificates):
    if WANTED == "embedded" or (WANTED != "real" and not shutil.which("redis-server")):
        pytest.skip("needs real Redis")
    with Redis(certificates).running("--appendonly", "yes", "--appendfsync", "always") as server:
        yield server


@pytest.fixture(scope="module")
def broker(certificates, redis):
    with ExitStack() as stack:
        try:
            server = stack.enter_context(Kafka(certificates).running())
        except KafkaUnavailable as error:
            if WANTED == "real" or "is not on PATH" not in str(error):
                raise
            pytest.skip("needs real Kafka")
        yield server


@pytest.fixture(scope="module")
def worker(broker, redis, tmp_path_factory):
    """Set up as in the manual. Its whole log is searched afterwards."""
    folder = tmp_path_factory.mktemp("worker")
    flags = broker.flags(broker.login("worker") | {"sasl.password": ""})
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("FUNDWARDEN_KAFKA_PASSWORD", PASSWORD)
            patch.setenv("FUNDWARDEN_REDIS_PASSWORD", PASSWORD)
            patch.setenv("FUNDWARDEN_REDIS", redis.url("worker"))
            process, url = stack.enter_context(serve(folder, *flags, "--load", BOOK))
        yield url
    log = "".join(path.read_text() for path in folder.glob("*.log"))
    assert process.returncode == 0
    assert [word for word in (PLANTED, "***", "WARNING", "ERROR") if word in log] == [], log


@pytest.fixture(scope="module")
def rejection(worker):
    return decide(worker, order("too-many", 150_000))


def write(login, topic, value):
    """With librdkafka, as a client that is not ours would. Gives the error code, or None."""
    producer, errors = Producer(login | {"enable.idempotence": True, "log_level": 0}), []
    producer.produce(topic, value, on_delivery=lambda error, _: errors.append(error))
    producer.flush(PATIENCE_SECONDS)
    (error,) = errors
    return error and error.code()


def first_message(login, group, topic):
    options = {"group.id": group, "auto.offset.reset": "earliest", "fetch.wait.max.ms": 20}
    with closing(Consumer(login | options | {"log_level": 0})) as consumer:
        consumer.subscribe([topic])
        return consumer.poll(PATIENCE_SECONDS)


def test_a_worker_decides_an_order_and_an_auditor_has_it_explained(broker, rejection):
    done = run("explain", rejection["id"], *broker.flags(broker.login("auditor")))

    assert (rejection["verdict"], rejection["max_quantity"]) == ("reject", "100000")
    assert (done.returncode, done.stderr) == (0, "")
    assert "To cure it: sell 50,000 AURORA" in done.stdout


@pytest.mark.parametrize(
    ("listener", "changes"),
    [
        ("SASL_SSL", {"sasl.mechanism": "PLAIN"}),
        ("SASL_SSL", {"sasl.mechanism": "SCRAM-SHA-256"}),
        ("SASL_PLAINTEXT", NO_TLS),
        ("SSL", CERTIFIED),
    ],
)
def test_every_other_way_of_logging_in(broker, rejection, unmasked, listener, changes):
    # The first broker that is named is down.
    servers = {"bootstrap.servers": f"{NOWHERE},{broker.at[listener]}"}
    flags = broker.flags(broker.login("auditor") | servers | changes)

    assert unmasked("explain", rejection["id"], *flags) == (0, "")


@pytest.mark.usefixtures("worker")
def test_a_desk_sends_an_order_but_cannot_pass_off_an_approval_as_one(broker, redis):
    approval = {"type": "waiver_answer", "id": "w", "time": "2026-12-21T09:30:00", "fund": "F1"}
    approval |= {"request": "any", "actor": "supervisor", "approved": True}
    flags = [*broker.flags(broker.login("desk")), "--format", "jsonl"]
    login = {"FUNDWARDEN_REDIS": redis.url("sender"), "FUNDWARDEN_REDIS_PASSWORD": PASSWORD}

    sent = run("send", "-", *flags, stdin=json.dumps(order("sale", 100, side="sell")), **login)
    refused = run("send", "-", *flags, stdin=json.dumps(approval), **login)
    assert write(broker.login("desk"), "fundwarden.orders", encoded(approval)) is None
    letter = first_message(broker.login("supervisor"), "supervisor-1", "fundwarden.dead-letters")

    assert (sent.returncode, json.loads(sent.stdout)["verdict"]) == (0, "accept")
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "fundwarden.supervision" in refused.stderr
    assert "supervision" in json.loads(letter.value())["reason"]


@pytest.mark.usefixtures("worker")
@pytest.mark.parametrize(
    ("user", "allowed"),
    [
        ("desk", {"orders"}),
        ("feed", {"reference", "market-data", "trades", "settlements"}),
        ("supervisor", {"supervision"}),
    ],
)
def test_each_principal_writes_its_own_topics_and_no_other(broker, user, allowed):
    producer, codes = Producer(broker.login(user) | {"log_level": 0}), {}

    def note(error, message):
        codes[message.topic().removeprefix("fundwarden.")] = error and error.code()

    for topic in ALL_TOPICS:
        producer.produce(f"fundwarden.{topic}", b"{}", on_delivery=note)
    producer.flush(PATIENCE_SECONDS)

    denied = KafkaError.TOPIC_AUTHORIZATION_FAILED
    assert codes == {topic: None if topic in allowed else denied for topic in ALL_TOPICS}


def test_readers_get_their_own_topics_and_groups_and_no_other(broker, rejection):
    desk, alerts = broker.login("desk"), broker.login("alert-consumer")
    halt = {"type": "trading_mode", "id": "h", "time": "2026-12-21T09:30:00", "fund": "F1"}
    for number, mode in enumerate(("halted", "normal")):
        event = halt | {"id": f"h{number}", "mode": mode, "actor": "ann", "reason": "a drill"}
        assert write(broker.login("supervisor"), "fundwarden.supervision", encoded(event)) is None

    decision = first_message(desk, "desk-1", "fundwarden.decisions")
    alert = first_message(alerts, "alert-consumer-1", "fundwarden.alerts")
    journal = first_message(desk, "desk-2", "fundwarden.journal")
    intruder = first_message(desk, "fundwarden", "fundwarden.decisions")

    assert json.loads(decision.value())["type"] == "decision"
    assert json.loads(alert.value())["type"] == "alert"
    assert journal.error().code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
    assert intruder.error().code() == KafkaError.GROUP_AUTHORIZATION_FAILED


@pytest.mark.parametrize(
    ("listener", "changes", "cause"),
    [
        ("SASL_SSL", {"sasl.password": WRONG}, "'auditor' or its password was refused"),
        ("SASL_SSL", {"sasl.password": WRONG, "sasl.mechanism": "PLAIN"}, "password was refused"),
        ("SASL_SSL", {"ssl.ca.location": "other-ca.pem"}, "name its CA in ssl.ca.location"),
        ("SASL_SSL", {"ssl.ca.location": ""}, "name its CA in ssl.ca.location"),
        ("localhost", {}, "certificate is not valid for 'localhost'"),
        ("MISNAMED", {}, "advertises: its certificate failed verification: Hostname mismatch"),
        ("SASL_SSL", NEITHER, "does that port use TLS?"),
        ("SASL_SSL", NO_TLS, "does that port use TLS?"),
        ("SASL_SSL", NO_SASL, "does that port want SASL?"),
        ("SASL_PLAINTEXT", NEITHER, "does that port want SASL?"),
        ("SASL_PLAINTEXT", {}, "does that port really use TLS?"),
        ("SASL_PLAINTEXT", NO_TLS | {"sasl.mechanism": "PLAIN"}, "does not offer"),
        ("SSL", NO_SASL, "a client certificate"),
        ("SSL", NO_SASL | {"ssl.certificate.location": "stranger.pem"}, "a client certificate"),
        ("SSL", {"ssl.certificate.location": "worker.pem"}, "does not use SASL"),
    ],
)
def test_kafka_refuses_and_one_line_says_why(broker, unmasked, listener, changes, cause):
    address = broker.at.get(listener, broker.at["SASL_SSL"].replace("127.0.0.1", "localhost"))
    flags = broker.flags(broker.login("auditor") | {"bootstrap.servers": address} | changes)

    status, error = unmasked("explain", "any", *flags)

    assert (status, error.count("\n")) == (1, 1)
    assert cause in error


@pytest.mark.parametrize(
    ("lacking", "cause"),
    [
        (("Read", "topic"), "TopicAuthorizationFailed|lacks an ACL for the topic"),
        (("Write", "topic"), "no ACL lets this user write"),
        (("Create", "topic"), "TopicAuthorizationFailed"),
    ],
)
def test_a_worker_that_lacks_an_acl_stops_and_says_so(broker, redis, lacking, cause):
    name = "-".join(("no", *lacking))
    broker.add_user(name)
    # Describe gets a client as far as the group's coordinator.
    acls = [(name, "Describe", "group", name)]
    for principal, operation, resource, pattern in ACLS:
        if principal == "worker" and (operation, resource) != lacking:
            acls.append((name, operation, resource, pattern.replace("fundwarden", name)))
    broker.allow(acls)
    flags = [*broker.flags(broker.login(name)), "--namespace", name, "--port", "0", "--load", BOOK]

    done = run("serve", *flags, FUNDWARDEN_REDIS=redis.url(""), FUNDWARDEN_REDIS_PASSWORD=PASSWORD)

    (line,) = (line for line in done.stderr.splitlines() if " INFO " not in line)
    assert done.returncode == 1
    assert any(text in line for text in cause.split("|"))


@pytest.mark.parametrize(
    ("changes", "password", "cause"),
    [
        ({}, WRONG, "the user name or password was refused"),
        ({"user": ""}, WRONG, "the user name or password was refused"),
        ({"user": ""}, "", "it needs a password"),
        ({"user": "sender"}, PASSWORD, "its ACL refuses"),
        ({"ca": "other-ca.pem"}, PASSWORD, "name its CA in ssl_ca_certs"),
        ({"host": "localhost"}, PASSWORD, "certificate is not valid for 'localhost'"),
        ({"identity": None}, PASSWORD, "a client certificate"),
        ({"identity": "stranger"}, PASSWORD, "a client certificate"),
        (None, PASSWORD, "does that port use TLS (rediss://)?"),
    ],
)
def test_redis_refuses_and_one_line_says_why(
    redis, unmasked, monkeypatch, changes, password, cause
):
    url = f"redis://127.0.0.1:{redis.port}"
    url = url if changes is None else redis.url(**{"user": "worker"} | changes)
    monkeypatch.setenv("FUNDWARDEN_REDIS_PASSWORD", password)

    status, error = unmasked("serve", "--kafka", NOWHERE, "--redis", url)

    assert (status, error.count("\n")) == (1, 1)
    assert cause in error


async def test_what_a_redis_rule_lacks_is_found_without_writing_anything(redis):
    async def check(rule):
        redis.add_user("trial", rule.replace("fundwarden", "trial"))
        async with RedisClient.from_url(redis.url("trial"), password=PASSWORD) as client:
            await permissions.check_worker(client, "trial")
            assert await client.ping()

    rule = REDIS_RULES["worker"]
    await check(rule)
    cases = {f"{rule} -{name}": name.upper() for name in ("hset", "hdel", "type", "evalsha")}
    cases[f"{rule} resetchannels"] = "PUBLISH, SUBSCRIBE"
    cases[rule.replace("~", "%R~")] = "HSET, HSETNX, HDEL, HINCRBY, SET, EVALSHA"
    for weaker, refused in cases.items():
        with pytest.raises(StoreError, match=f"its ACL refuses {refused} on"):
            await check(weaker)
    assert redis.admin.keys("trial:*") == []


def test_a_replay_runs_and_clears_up_on_the_rights_that_the_manual_gives_it(broker, redis):
    prefix = "fundwarden-replay-*"
    broker.add_user("player")
    rights = {(acl[1], acl[2]) for acl in ACLS if acl[0] == "worker"} | {("Delete", "topic")}
    broker.allow([("player", *right, prefix) for right in rights])
    redis.add_user("player", REDIS_RULES["worker"].replace("fundwarden:*", prefix))
    login = {"FUNDWARDEN_REDIS": redis.url("player"), "FUNDWARDEN_REDIS_PASSWORD": PASSWORD}
    flags = [*broker.flags(broker.login("player")), "--stream", "--format", "jsonl"]

    done = run("replay", BOOK, "examples/order.json", *flags, **login)

    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout.splitlines()[-1])["max_quantity"] == "100000"
    assert redis.admin.keys(prefix) == []
    until(lambda: not any("replay" in name for name in broker.admin.list_topics().topics))
