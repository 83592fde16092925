"""Redis as operators run it: behind TLS, with failovers, and under every form of URL."""

import signal
import socket
import ssl
import threading
from contextlib import suppress

import pytest
import redis
import trustme
from pydantic import ValidationError

from smoothsdp_service.supervisor import valkey_command
from smoothsdp_worker.broker import Publisher
from smoothsdp_worker.connections import cause_in_redis
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.store import Store
from support.machines import Machines, Pair, ended, metric
from support.processes import (
    SMOOTHSDP,
    TINY,
    busy_request,
    clean_environment,
    eventually,
    find_parts,
    free_port,
    slow_request,
)


def test_the_service_follows_a_failover_and_back(processes):
    with Pair(processes) as pair:
        url = f"redis://127.0.0.1:{pair.port}"
        client = Machines(processes, redis_url=url, max_attempts=1).service()
        for is_busy in (True, False):
            ids = [client.start("rounding", json=busy_request(2))] if is_busy else []
            pair.fail_over()
            ids.append(eventually(lambda: client.post("/solve", json=TINY).json().get("id")))
            jobs = [ended(client, each) for each in ids]
            assert {(job["state"], job["attempts"]) for job in jobs} == {("succeeded", 1)}
        assert client.worker.poll() is None


def test_sigterm_to_every_process_keeps_a_checkpoint_and_costs_no_attempt(processes):
    machines = Machines(processes, max_attempts=1, checkpoint_seconds=1000, lease_seconds=2)
    client = machines.service()
    job_id = client.start("trust_regions", **slow_request())
    for process in [*client.worker.children(recursive=True), client.worker]:
        process.send_signal(signal.SIGTERM)
    assert client.worker.wait(60) == 0
    assert client.job(job_id)["state"] == "queued"

    # A machine that shuts down may stop Redis first, and then the job cannot be handed back.
    worker = machines.start("worker")
    eventually(lambda: "resumes from a checkpoint" in worker.log.read_text())
    machines.valkey.terminate()
    machines.valkey.wait(30)
    for process in [*find_parts(worker, "smoothsdp_worker.solve_child"), worker]:
        process.send_signal(signal.SIGTERM)
    worker.wait(60)
    processes.start_valkey(machines.redis_port)
    machines.start("worker")
    eventually(lambda: client.job(job_id).get("attempts") == 3)
    client.post(f"/jobs/{job_id}/cancel")
    assert ended(client, job_id)["summary"]["stats"]["resumed_seconds"] > 0
    assert metric(client, "attempts_lost_total") == 0


@pytest.fixture
def guarded(processes):
    """A Valkey with a password, on a port and on a socket."""
    port, path = free_port(), f"/tmp/smoothsdp-test-{free_port()}.sock"
    listen = ["--bind", "127.0.0.1", "--port", str(port), "--unixsocket", path]
    processes.start(valkey_command(processes.folder / "valkey", *listen, "--requirepass", "p@/s"))
    eventually(redis.Redis("127.0.0.1", port, password="p@/s", retry=None).ping)
    return port, path


def test_celery_and_the_records_read_every_url_alike(guarded):
    port, path = guarded
    server, password = f"127.0.0.1:{port}", "p%40%2Fs"
    urls = [
        f"redis://:{password}@{server}",
        f"redis://:{password}@{server}?db=1",
        f"redis://default:{password}@{server}/2?health_check_interval=30&socket_keepalive=true",
        f"redis://{server}/9?db=3&password={password}&protocol=3&client_name=a",
        f"redis://:{password}@{server}/4?decode_responses=true&protocol=2&socket_timeout=9",
        f"unix://{path}?password={password}&db=5",
        f"unix://:{password}@{path}?retry_on_timeout=true&db=6",
    ]
    for database, url in enumerate(urls):
        settings = Settings(redis_url=url)
        Publisher(settings).publish("a")
        assert Store(settings).redis.llen("smoothsdp") == 1, url
        assert redis.Redis("127.0.0.1", port, database, "p@/s").llen("smoothsdp") == 1, url


@pytest.mark.parametrize("option", ["colour=red", "db=one", "ssl_cert_reqs=none"])
def test_an_option_that_redis_py_would_refuse_is_refused_at_the_start(option):
    with pytest.raises(ValidationError, match=option.partition("=")[0]):
        Settings(redis_url=f"redis://127.0.0.1/?{option}")


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("redis_url", "redis://:hidden/word@127.0.0.1", "%2F"),
        ("redis_url", "rediss://127.0.0.1?ssl_ca_certs=absent.pem", "cannot be read"),
        ("artifact_url", "s4://bucket", "s3://bucket/prefix"),
    ],
)
def test_a_url_that_cannot_work_is_refused_at_the_start(processes, name, value, advice):
    worker = processes.start([*SMOOTHSDP, "worker"], clean_environment(**{name: value}))
    assert worker.wait(120)
    said = worker.log.read_text()
    assert f"SMOOTHSDP_{name.upper()} is not valid" in said
    assert advice in said
    assert "hidden" not in said


def test_a_worker_says_why_it_waits_and_ignores_other_programs_variables(processes, guarded):
    nowhere = f"redis://127.0.0.1:{free_port()}"
    names = ["BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"]
    foreign = {f"CELERY_{name}": nowhere for name in names}
    foreign |= dict.fromkeys(["CELERY_LOADER", "CELERY_CONFIG_MODULE"], "no.such.module")
    foreign |= {"DJANGO_SETTINGS_MODULE": "no.such.module", "SMOOTHSDP_PORT": "tcp://127.0.0.1:80"}
    url = f"unix://{guarded[1]}?password=p%40%2Fs&db=1&health_check_interval=30"
    machines = Machines(processes, foreign, redis_url=url)
    with redis.Redis("127.0.0.1", guarded[0], password="p@/s") as server:
        server.config_set("requirepass", "another")
        worker = machines.start("worker")
        eventually(lambda: "does not accept the user and password" in worker.log.read_text())
        server.config_set("requirepass", "p@/s")
    client = machines.api()
    eventually(lambda: "connected to Redis" in worker.log.read_text())
    assert client.solve(json=TINY)["status"] == "optimal"
    assert "WARNING" not in client.process.log.read_text() + worker.log.read_text()


@pytest.mark.parametrize(
    ("is_trusted", "name", "hears"),
    [(False, "127.0.0.1", False), (True, "another.example", False), (True, "127.0.0.1", True)],
)
def test_only_a_verified_server_gets_the_password(tmp_path, is_trusted, name, hears):
    authority, context, heard = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    authority.issue_cert(name).configure_cert(context)
    (authority if is_trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")

    def listen():
        with suppress(OSError):
            while connection := server.accept()[0]:
                with suppress(OSError), context.wrap_socket(connection, server_side=True) as tls:
                    heard.append(tls.recv(1000))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=listen, daemon=True).start()
        url = f"rediss://:secret@127.0.0.1:{server.getsockname()[1]}"
        settings = Settings(redis_url=f"{url}?ssl_ca_certs={tmp_path}/ca.pem")
        for call in (lambda: Publisher(settings).publish("a"), Store(settings).workers):
            heard.clear()
            with suppress(redis.RedisError):
                call()
            assert (b"secret" in b"".join(heard)) == hears
        with pytest.raises(redis.RedisError) as refusal:
            Store(settings).workers()
        assert ("certificate" in cause_in_redis(refusal.value)) != hears
