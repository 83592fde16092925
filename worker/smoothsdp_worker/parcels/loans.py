"""The records of the parcels that are out. One counts only while its lender holds the job."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from smoothsdp_worker.leases import Attempt
from smoothsdp_worker.store import PARCEL_QUEUE, Store

# A borrower works on a parcel for this long. Reading and writing it takes about a thirtieth of it.
SLICE_SECONDS = 3
# A parcel that is not back so long after it was taken is lost, and its slice is killed.
LOAN_SECONDS = 10
# The next parcel for a borrower waits while that works on the last, but no longer than this.
OFFER_SECONDS = 2 * SLICE_SECONDS

Stage = Literal["offered", "taken", "recalled", "returned", "failed", "void"]
Outcome = Literal["returned", "withdrawn", "lost"]


@dataclass(frozen=True)
class Loan:
    job_id: str
    key: str

    @property
    def lent(self) -> str:
        """The name of the parcel among the job's artifacts."""
        return f"parcel-{self.key}.npz"

    @property
    def returned(self) -> str:
        """The name of what became of it."""
        return f"parcel-{self.key}-back.npz"


class Market(NamedTuple):
    vacancies: int
    """The workers without a job for which no parcel waits. There are none while a job waits."""
    missing_messages: int
    stages: dict[str, tuple[Stage, str]]
    """By key, with the borrower's name."""


class Loans(Store):
    def offer(self, attempt: Attempt, key: str) -> None:
        self._run("offer", attempt.job_id, attempt.token, key, OFFER_SECONDS)

    def market(self, attempt: Attempt, keys: list[str]) -> Market:
        answer = self._run("market", attempt.job_id, attempt.token, PARCEL_QUEUE, *keys)
        vacancies, missing, *stages = answer
        return Market(vacancies, missing, dict(zip(keys, map(tuple, stages), strict=True)))

    def recall(self, key: str) -> None:
        """Ask the borrower to end its slice now."""
        self._run("recall", key)

    def settle(self, key: str, outcome: Outcome) -> None:
        self._run("settle", key, outcome)

    def borrow(self, worker: str) -> Loan | None:
        """Take the oldest offer, unless a job waits."""
        taken = self._run("borrow", worker)
        return Loan(*taken) if taken else None

    def may_go_on(self, loan: Loan) -> bool:
        """False once the parcel is recalled or no longer wanted, or a job waits."""
        return bool(self._run("may_go_on", loan.key))

    def give_back(self, loan: Loan, seconds: float | None) -> bool:
        """With the time spent on it, or None after a fault. False if nobody waits for it."""
        stage = "failed" if seconds is None else "returned"
        return bool(self._run("give_back", loan.key, stage, seconds or 0))
