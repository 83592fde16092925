"""Parts of a search that are lent: to a crew in this process, and through a real Valkey."""

import itertools
import queue
import threading
from contextlib import closing

import pytest
from redis import RedisError

import smoothsdp
from smoothsdp.problems.exact import search_parcel
from smoothsdp.solver.control import Checkpoint, Control
from smoothsdp.solving import solve_problem
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.jobs import JobStore, Ticket
from smoothsdp_worker.leases import Leases
from smoothsdp_worker.parcels import lender
from smoothsdp_worker.parcels.loans import Loan, Loans
from smoothsdp_worker.parcels.slices import run_slice
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.store import PARCEL_QUEUE
from support.processes import Processes, eventually, free_port, search_request

PARCEL = {"visits": 1}


@pytest.fixture(scope="module")
def problem():
    return smoothsdp.validate(search_request(90))


@pytest.fixture(scope="module")
def best(problem):
    return smoothsdp.solve(problem).rounding.value


class UnreliableCrew:
    """It holds each parcel for a while, and loses every other one. Each passes through a file."""

    def __init__(self, problem, artifacts):
        self.problem, self.artifacts, self.held, self.lent = problem, artifacts, {}, 0
        self._loses = itertools.cycle([False, True])

    def vacancies(self):
        return 1 - len(self.held)

    def lend(self, parcel):
        self.lent += 1
        self.artifacts.save_parcel("a", key := str(self.lent), parcel)
        self.held[key] = 0
        return key

    def returns(self, is_idle):
        for key in list(self.held):
            self.held[key] += 1
            if is_idle or self.held[key] > 2:
                del self.held[key]
                parcel = self.artifacts.load_parcel("a", key)
                is_lost = next(self._loses)
                done = None if is_lost else search_parcel(self.problem, parcel, Control(), 1)
                yield key, "other", done


@pytest.fixture
def artifacts(tmp_path, problem):
    (store := ArtifactStore(str(tmp_path))).save_problem("a", problem)
    return store


def test_a_search_is_proven_although_parcels_are_lost(problem, best, artifacts):
    result = solve_problem(problem, 1, Control(crew=(crew := UnreliableCrew(problem, artifacts))))
    assert crew.lent >= 2
    assert (result.search.status, result.search.workers) == ("optimal", 2)
    assert result.rounding.value == best
    assert smoothsdp.verify(problem, result).failures == []


def test_a_checkpoint_holds_the_nodes_that_are_lent(problem, best, artifacts):
    control = Control(crew=(crew := UnreliableCrew(problem, artifacts)))

    def save(iterate):
        if crew.held:
            artifacts.save_checkpoint("a", "t", Checkpoint(iterate, 1.0))
            control.cancel.set()

    control.on_iterate = save
    stopped = solve_problem(problem, 1, control)
    assert stopped.search.status == "cancelled"
    assert smoothsdp.verify(problem, stopped).failures == []

    seen, resume = [], artifacts.load_checkpoint("a", "checkpoint-t.npz")
    result = solve_problem(problem, 1, Control(on_progress=seen.append), resume)
    assert next(each.nodes for each in seen if each.phase == "search") == stopped.search.nodes > 0
    assert (result.search.status, result.rounding.value) == ("optimal", best)
    assert smoothsdp.verify(problem, result).failures == []


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("parcels")) as processes:
        processes.start_valkey(port := free_port())
        yield Settings(redis_url=f"redis://127.0.0.1:{port}/0")


class Records(JobStore, Leases, Loans):
    def add(self, job_id):
        self.reserve(ticket := Ticket("", job_id=job_id))
        self.create(ticket, "maxcut", [])


@pytest.fixture
def records(settings):
    """Two workers that have reported to be free, before the first takes a job."""
    records = Records(settings)
    records.redis.flushall()
    for name in ("owner", "other"):
        records.announce(name, 60, is_free=True)
    records.add("a")
    records.attempt = records.claim("a", "owner")
    return records


@pytest.fixture
def crew(records, settings, artifacts, monkeypatch):
    monkeypatch.setattr(lender, "_ALONE_SECONDS", 0)
    monkeypatch.setattr(lender, "_RECALL_SECONDS", 0.3)
    with closing(lender.Lender(records.attempt, settings, artifacts)) as crew:
        eventually(crew.vacancies)
        yield crew


def taken(crew, records):
    """The loan of a new parcel, once the lender has seen that it is taken."""
    crew.lend(PARCEL)
    loan = eventually(lambda: records.borrow("other"))
    eventually(crew.vacancies)
    return loan


def back(crew, is_idle=False):
    return eventually(lambda: list(crew.returns(is_idle)))


def test_a_parcel_goes_round_and_leaves_no_file(crew, records, artifacts, tmp_path):
    assert crew.vacancies() == 1, "its own worker is none"
    loan = taken(crew, records)
    assert artifacts.load_parcel("a", loan.lent) == PARCEL
    assert records.borrow("third") is None
    artifacts.save_parcel("a", loan.returned, {"visits": 2})
    assert records.give_back(loan, 3.0)
    assert back(crew) == [(loan.key, "other", {"visits": 2})]
    crew.close()
    assert [each.name for each in (tmp_path / "a").iterdir()] == ["problem.npz"]
    assert (records.counts()["parcels:returned"], records.counts()["parcel_seconds"]) == (1, 3)


def test_an_idle_search_takes_back_its_offers_and_piles_up_no_messages(crew, records):
    for _ in range(3):
        eventually(crew.vacancies)
        key = crew.lend(PARCEL)
        assert crew.vacancies() == 0
        eventually(lambda: records.redis.zcard("smoothsdp:offers"))
        assert list(crew.returns(is_idle=True)) == [(key, "", None)]
    crew.close()
    assert records.redis.llen(PARCEL_QUEUE) == 1
    assert records.borrow("other") is None


def test_an_idle_search_recalls_a_parcel_and_gives_up_a_dead_borrower(crew, records):
    loan = taken(crew, records)
    assert records.may_go_on(loan)
    assert list(crew.returns(is_idle=True)) == []
    eventually(lambda: not records.may_go_on(loan))
    assert back(crew) == [(loan.key, "other", None)]
    eventually(lambda: records.counts().get("parcels:lost"))
    assert not records.give_back(loan, 1.0)


def test_a_waiting_job_goes_before_every_parcel(crew, records):
    loan = taken(crew, records)
    crew.lend(PARCEL)
    records.announce("third", 60, is_free=True)
    eventually(lambda: records.redis.zcard("smoothsdp:offers") and crew.vacancies())
    records.add("b")
    assert not records.may_go_on(loan)
    assert records.borrow("third") is None
    eventually(lambda: not crew.vacancies())


def test_a_deleted_job_ends_its_loans_and_gets_no_new_folder(crew, records, artifacts, tmp_path):
    loan = taken(crew, records)
    records.delete("a")
    artifacts.remove("a")
    assert not records.may_go_on(loan)
    assert not records.give_back(loan, 1.0)
    with pytest.raises(FileNotFoundError):
        artifacts.save_parcel("a", loan.returned, PARCEL)
    assert back(crew) == [(loan.key, "other", None)]
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    ("part", "method", "error"),
    [(Loans, "offer", RedisError), (ArtifactStore, "save_parcel", OSError)],
)
def test_a_parcel_that_cannot_be_sent_comes_back(crew, monkeypatch, part, method, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(part, method, fail)
    key = crew.lend(PARCEL)
    assert back(crew) == [(key, "", None)]


def test_a_store_that_hangs_does_not_hold_up_the_search(crew, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(ArtifactStore, "save_parcel", lambda *arguments: released.wait(60))
    monkeypatch.setattr(lender, "OFFER_SECONDS", 0.2)
    key = crew.lend(PARCEL)
    assert back(crew) == [(key, "", None)]
    released.set()


def test_a_slice_reports_a_parcel_that_is_gone_or_damaged(artifacts, tmp_path):
    loan = Loan("a", "k")
    assert run_slice(loan, Settings(), artifacts, queue.SimpleQueue()) is None
    (tmp_path / "a" / loan.lent).write_bytes(b"PK")
    assert run_slice(loan, Settings(), artifacts, queue.SimpleQueue()) is None
    assert not (tmp_path / "a" / loan.returned).exists()
