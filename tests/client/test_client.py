"""The Python client, against the running service and against a network that fails."""

import asyncio

import httpx
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import smoothsdp
import smoothsdp.problems
from smoothsdp import AsyncClient, Client, JobFailed, ServiceError
from smoothsdp.client.encoding import MAIN_INPUTS
from support import graphs
from support.processes import ROOT, TINY, busy_request, free_port

PETERSEN = ROOT / "examples/petersen.gset"


class Network(httpx.HTTPTransport):
    """Records the requests, and loses the answers to the first few."""

    def __init__(self, losses=0):
        super().__init__()
        self.losses, self.requests = losses, []

    def handle_request(self, request):
        request.read()
        self.requests.append(request)
        response = super().handle_request(request)
        if len(self.requests) <= self.losses:
            response.close()
            raise httpx.ReadError("lost")
        return response


@pytest.fixture
def client(service):
    with Client(str(service.base_url), trust_env=False) as connected:
        yield connected


GRAPH = nx.relabel_nodes(nx.petersen_graph(), "node {}".format)
H = np.array([[1, 2j], [-2j, 0]])
REQUESTS = {
    "path": {"kind": "maxcut", "graph": PETERSEN},
    "string": {"kind": "maxcut", "graph": {"file": str(PETERSEN), "format": "gset"}},
    "bytes": {"kind": "maxcut", "graph": b"1,2,3\n2,3,4\n1,3,5\n", "format": "edge_list"},
    "networkx": {"kind": "maxcut", "graph": GRAPH},
    "frame of edges": {
        "kind": "maxcut",
        "graph": pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 0], "weight": [2, 5, 1]}),
    },
    "labelled frame": {"kind": "maxcut", "graph": nx.to_pandas_adjacency(GRAPH)},
    "series": {"kind": "trust_region", "H": pd.DataFrame(np.eye(2)), "g": pd.Series([1, 2])},
    "complex lists": {"kind": "phase_sync", "H": H.tolist()},
    "arcs": {"kind": "maxcut", "graph": GRAPH.to_directed()},
    "tuples as nodes": {"kind": "maxcut", "graph": nx.grid_2d_graph(2, 3)},
    "edge array": {"kind": "maxcut", "graph": {"edges": np.array([[5, 6], [6, 9]])}},
    "sparse": {"kind": "maxcut", "graph": sparse.csr_matrix(graphs.torus(4))},
    "complex": {"kind": "phase_sync", "H": H, "options": {"seed": np.int64(3)}},
    "vector": {"kind": "trust_region", "H": np.diag([-2, 1]), "g": np.arange(2), "radius": 1},
    "low rank": {
        "C": {"factor": np.ones((3, 1))},
        "constraints": {"type": "diagonal", "values": np.arange(1, 4)},
    },
    "linear": {
        "C": H,
        "constraints": {
            "type": "linear",
            "A": [np.eye(2), sparse.csr_array(H)],
            "b": np.array([1, 0.5]),
        },
    },
    "measurements": {
        "kind": "rotation_sync",
        "measurements": [{"i": 0, "j": 1, "matrix": -np.eye(2)}],
    },
}


@pytest.mark.parametrize("name", REQUESTS)
def test_the_client_takes_what_the_library_takes(client, name):
    there, here = client.solve(REQUESTS[name]), smoothsdp.solve(REQUESTS[name])
    assert there.objective == pytest.approx(here.objective, abs=1e-5)
    assert isinstance(there.Y, np.ndarray)
    assert smoothsdp.verify(REQUESTS[name], there)
    if here.rounding and here.rounding.nodes is not None:
        assert there.rounding.nodes.tolist() == here.rounding.nodes.tolist()


def test_the_main_input_may_come_first(client):
    assert MAIN_INPUTS == smoothsdp.problems.MAIN_INPUTS
    assert client.solve(GRAPH, kind="maxcut").rounding.value == 12
    assert client.validate(np.eye(3), constraints={"type": "trace"}).n == 3


def test_a_file_keeps_its_name_and_an_array_gets_none(client, tmp_path):
    (path := tmp_path / 'größe "1" 5%.txt').write_bytes(PETERSEN.read_bytes())
    with path.open("rb") as file:
        for graph in (path, str(path), {"file": path}, file):
            assert client.validate(graph, kind="maxcut").input.filename == path.name
    assert client.submit(path, kind="maxcut").input == smoothsdp.validate(path, kind="maxcut").input
    assert client.validate(GRAPH, kind="maxcut").input.filename is None


def test_frames_keep_their_meaning(client):
    assert client.solve(REQUESTS["frame of edges"]).rounding.value == 7
    assert client.solve(REQUESTS["labelled frame"]).rounding.nodes.tolist() == list(GRAPH)


def test_a_lost_answer_makes_no_second_job_and_arrays_go_as_binary(service, client):
    before = len(client.jobs(limit=500))
    with Client(str(service.base_url), transport=(network := Network(losses=2))) as unlucky:
        job = unlucky.submit(
            kind="trust_region", H=np.eye(10), g=ROOT / "examples/gradient.csv", radius=1
        )
    assert len(network.requests) == 3
    assert all(
        b"\x93NUMPY" in sent.content and b"0.25" in sent.content for sent in network.requests
    )
    assert len(jobs := client.jobs(limit=500)) == before + 1
    assert jobs[0].id == job.id


def test_waiting_does_not_poll(service):
    with Client(str(service.base_url), transport=(network := Network())) as client:
        client.solve(busy_request(1.5))
    assert len(network.requests) == 3


def test_timeouts_cancelling_and_deleting(client):
    running, queued, seen = client.submit(busy_request(600)), client.submit(TINY), []
    while not (seen and seen[-1].progress and seen[-1].progress.phase == "rounding"):
        with pytest.raises(TimeoutError, match="still"):
            client.wait(running, 0.2, seen.append)
    assert client.cancel(queued).state == "cancelled"
    with pytest.raises(JobFailed, match="cancelled before it began"):
        client.result(queued)
    client.cancel(running.id)
    assert client.result(running).status == "cancelled"
    client.delete(running)
    with pytest.raises(ServiceError, match="there is no job") as error:
        client.job(running)
    assert error.value.status == 404


def test_errors_carry_the_services_words(client):
    with pytest.raises(ServiceError, match=r"C: entry \[0\]\[0\] is NaN") as error:
        client.validate(TINY, C=np.array([[np.nan]]))
    assert (error.value.status, error.value.faults[0].field) == (422, "C")
    with pytest.raises(ServiceError, match="no service answers at"):
        Client(f"127.0.0.1:{free_port()}", retries=1, trust_env=False).jobs()


def test_it_comes_back_when_told_to(monkeypatch):
    answers = [httpx.Response(429, headers={"Retry-After": "7"}), httpx.Response(204)]
    monkeypatch.setattr("time.sleep", (pauses := []).append)
    Client(transport=httpx.MockTransport(lambda _: answers.pop(0))).delete("x")
    assert (answers, pauses) == ([], [7])


def test_the_asynchronous_client(service):
    async def run():
        heard = asyncio.Queue()
        async with AsyncClient(str(service.base_url), trust_env=False) as client:
            cycles = [client.solve(kind="maxcut", graph=nx.cycle_graph(n)) for n in (4, 5, 6)]
            await client.solve(TINY, on_progress=heard.put)
            assert (await heard.get()).kind == "sdp"
            return await asyncio.gather(*cycles), await client.validate(TINY)

    results, description = asyncio.run(run())
    assert [result.rounding.value for result in results] == [4, 4, 6]
    assert description.n == 2
    assert {name for name in dir(Client) if name[0] != "_"} <= set(dir(AsyncClient))
