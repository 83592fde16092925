"""APIs and workers that run apart, on one Redis and a bucket of moto's S3 server."""

import io
import sys

import boto3
import pytest

import smoothsdp
from support.processes import (
    SMOOTHSDP,
    TINY,
    Client,
    clean_environment,
    eventually,
    free_port,
    slow_request,
)

CREDENTIALS = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}


@pytest.fixture
def start(processes):
    """Starts a part with a data folder of its own, so that they share only Redis and the bucket."""

    def start(command, **settings):
        environment = clean_environment(
            redis_url=f"redis://127.0.0.1:{start.redis_port}/0",
            artifact_url="s3://jobs/smoothsdp",
            data_dir=processes.folder / f"part-{free_port()}",
            **settings,
        )
        environment |= {name.upper(): value for name, value in CREDENTIALS.items()}
        environment |= {"AWS_ENDPOINT_URL": start.s3_url, "AWS_EC2_METADATA_DISABLED": "true"}
        return processes.start([*SMOOTHSDP, command], environment | {"NO_PROXY": "127.0.0.1"})

    start.redis_port, start.s3_port = free_port(), free_port()
    start.s3_url = f"http://127.0.0.1:{start.s3_port}"
    return start


def test_any_replica_answers_for_any_job(processes, start, monkeypatch):
    first, second = clients = Client(free_port()), Client(free_port())
    for client in clients:
        start("api", port=client.base_url.port)
    for client in clients:
        eventually(lambda client=client: client.get("/health/live"))
    assert "Redis is unavailable" in first.post("/solve", json=TINY).json()["detail"]
    processes.start_valkey(start.redis_port)
    assert "artifact store is unavailable" in first.post("/solve", json=TINY).json()["detail"]
    assert "artifact store is unavailable" in first.get("/health/ready").json()["detail"]
    assert first.get("/jobs").json()["jobs"] == []

    processes.start([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", start.s3_port])
    eventually(lambda: Client(start.s3_port).get("/"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    s3 = boto3.resource("s3", "us-east-1", endpoint_url=start.s3_url, **CREDENTIALS)
    bucket = s3.create_bucket(Bucket="jobs")

    def files():
        return [each for each in bucket.objects.all() if "/." not in each.key]

    assert "no worker" in first.get("/health/ready").json()["detail"]
    tiny = first.submit(json=TINY, headers={"Idempotency-Key": "k"})
    assert second.submit(json=TINY, headers={"Idempotency-Key": "k"}) == tiny
    worker = start("worker")
    assert second.job(tiny, wait=100)["state"] == "succeeded"
    assert first.get(f"/jobs/{tiny}/result").json() == second.get(f"/jobs/{tiny}/result").json()
    warm = second.solve(json=TINY | {"options": {"warm_start": {"job": tiny}}})
    assert warm["status"] == "optimal"

    # A job that is handed back and then cancelled still gives up its checkpoint.
    slow = first.start("trust_regions", **slow_request(threads=1))
    worker.terminate()
    assert worker.wait(60) == 0
    assert second.post(f"/jobs/{slow}/cancel", headers={"Prefer": "wait=0.1"}).status_code == 202
    start("worker")
    assert first.job(slow, wait=100)["state"] == "cancelled"
    result = smoothsdp.Result.load(io.BytesIO(second.get(f"/jobs/{slow}/result.npz").content))
    assert result.stats.resumed_seconds > 0
    assert result.certificate.bound > result.objective
    eventually(lambda: len(files()) == 6)

    for job in first.get("/jobs").json()["jobs"]:
        assert second.delete(job["links"]["self"]).status_code == 204
    assert files() == []
