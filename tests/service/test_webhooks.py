"""Webhooks, from a real service to a receiver that checks their signatures."""

import json

import pytest
from pydantic import ValidationError

from smoothsdp.client import Client
from smoothsdp.errors import InvalidProblem
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.webhooks.addresses import checked_url
from support.machines import SECRET, WEBHOOKS, Receiver, metric
from support.processes import (
    TINY,
    Processes,
    eventually,
    find_parts,
    free_port,
    is_gone,
    slow_request,
)

COURIER = "smoothsdp_worker.webhooks.courier"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("webhooks")) as processes:
        yield processes.serve(**WEBHOOKS, webhook_retry_seconds=2.8)[1]


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


def delivery(client, job_id):
    """Once it is no longer pending."""
    eventually(lambda: client.job(job_id)["webhook"]["state"] != "pending")
    return client.job(job_id)["webhook"]


def test_the_ended_job_arrives_signed_however_it_was_sent(client, receiver):
    url = f"{receiver.url}/done?token=1"
    form = {name: (None, json.dumps(value)) for name, value in TINY.items()}
    with Client(str(client.base_url)) as library:
        ids = [library.submit(TINY, webhook=url).id, client.submit(json=TINY | {"webhook": url})]
    ids.append(client.submit(files=form | {"webhook": (None, url)}))
    for job_id in ids:
        state = delivery(client, job_id)
        assert (state["state"], state["attempts"], state["url"]) == ("delivered", 1, url)
        assert receiver.jobs[job_id] | {"webhook": state} == client.job(job_id)
        assert receiver.jobs[job_id]["summary"]["status"] == "optimal"
    assert sorted(receiver.calls) == sorted(("/done?token=1", f"msg_{each}") for each in ids)
    assert client.job(client.submit(json=TINY))["webhook"] is None


def test_a_long_solve_holds_up_no_webhook(client, receiver):
    slow = client.start("trust_regions", **slow_request(threads=1))
    waiting = client.submit(json=TINY | {"webhook": receiver.url})
    assert client.job(waiting)["webhook"]["state"] == "pending"
    client.post(f"/jobs/{waiting}/cancel")
    assert eventually(lambda: receiver.jobs.get(waiting))["state"] == "cancelled"
    assert client.job(slow)["state"] == "running"
    client.delete(f"/jobs/{slow}")


def test_refusals_are_tried_again_and_redirects_are_not_followed(client, receiver):
    def refuse(path):
        if path == "/flaky":
            return [call[0] for call in receiver.calls].count(path) == 1 and (500, {})
        return {"/moved": (307, {"location": "/there"}), "/gone": (410, {})}.get(path)

    receiver.refuse = refuse
    paths = ["/flaky", "/moved", "/gone"]
    ids = [client.submit(json=TINY | {"webhook": receiver.url + path}) for path in paths]
    flaky, moved, gone = (delivery(client, each) for each in ids)
    assert (flaky["state"], flaky["attempts"], flaky["error"]) == ("delivered", 2, None)
    assert (gone["state"], gone["attempts"]) == ("failed", 1)
    assert (moved["state"], moved["next_attempt_at"]) == ("failed", None)
    assert "redirects are not followed" in moved["error"]
    assert 2 <= moved["attempts"] <= 3  # With pauses of 1 and 2 seconds.
    assert {path for path, _ in receiver.calls} == set(paths)
    assert len({name for _, name in receiver.calls}) == 3


def test_a_host_that_is_not_listed_makes_no_job(client, service):
    before = client.get("/jobs").json()["jobs"]
    for where, url in [(client, "http://localhost/"), (service, "http://127.0.0.1/")]:
        for route in ("/solve", "/validate"):
            refusal = where.post(route, json=TINY | {"webhook": url})
            assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "webhook")
            assert "SMOOTHSDP_WEBHOOK_HOSTS" in refusal.json()["detail"]
    assert len(client.get("/jobs").json()["jobs"]) == len(before)


def test_a_delivery_outlives_a_kill_of_everything_and_the_life_of_its_job(processes):
    server, client = processes.serve(**WEBHOOKS, job_ttl_seconds=3)
    job_id = client.submit(json=TINY | {"webhook": f"http://127.0.0.1:{(port := free_port())}"})
    assert "not reached" in eventually(lambda: client.job(job_id)["webhook"]["error"])
    (courier,), (worker,) = find_parts(server, COURIER), find_parts(server, "worker")
    worker.kill()
    eventually(lambda: is_gone(courier))
    for process in [server, *server.children(recursive=True)]:
        process.kill()
    client = processes.serve(**WEBHOOKS)[1]
    eventually(lambda: client.get(f"/jobs/{job_id}").status_code == 404)
    assert metric(client, "webhooks_pending") == 1
    with Receiver(port) as receiver:
        assert eventually(lambda: receiver.jobs.get(job_id))["state"] == "succeeded"
        eventually(lambda: not (client.artifacts / job_id).exists())


LISTED = "Hooks.example, 10.0.0.7:8080,::1 [::2]:443,bücher.example,web.example:80"


@pytest.mark.parametrize(
    "url",
    [
        "https://HOOKS.example:9/a",
        "http://user:password@hooks.example",
        "http://10.0.0.7:8080",
        "http://[::1]:5/",
        "https://[::2]/",
        "https://xn--bcher-kva.example/",
        "http://web.example/",
    ],
)
def test_urls_on_listed_hosts(url):
    assert checked_url(url, LISTED).scheme in url


@pytest.mark.parametrize(
    "url",
    [
        "http://hooks.example@other.example/",
        "http://other.example/#@hooks.example",
        "http://hooks.example.other.example/",
        "http://a.hooks.example/",
        "http://10.0.0.7/",
        "https://web.example/",
        "http://hooks.example:99999/",
        "http://hooks.example/\r\nHost: other",
        "http://hooks.example/\ud800",
        "ftp://hooks.example/",
        "hooks.example/path",
        "http://hooks.example/" + "a" * 2000,
        "",
        ["http://hooks.example/"],
    ],
    ids=lambda url: ascii(url)[:40],
)
def test_other_urls(url):
    with pytest.raises(InvalidProblem, match="webhook"):
        checked_url(url, LISTED)


@pytest.mark.parametrize(
    ("hosts", "secret", "message"),
    [
        ("a.example", None, "must be set too"),
        ("a.example", "whsec_", "base64"),
        ("https://a.example", SECRET, "is not a host"),
        ("*", SECRET, "is not a host"),
    ],
)
def test_settings_that_could_not_work_are_refused(hosts, secret, message):
    with pytest.raises(ValidationError, match=message):
        Settings(webhook_hosts=hosts, webhook_secret=secret)
