"""The side of the job's own solve process."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from redis import RedisError

from smoothsdp.solver.control import Parcel
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.leases import Attempt
from smoothsdp_worker.logs import about
from smoothsdp_worker.parcels.loans import LOAN_SECONDS, OFFER_SECONDS, Loan, Loans, Outcome
from smoothsdp_worker.settings import Settings

if TYPE_CHECKING:
    from smoothsdp_worker.broker import Publisher

# A shorter job would gain less than lending costs.
_ALONE_SECONDS = 1
# Between looks at Redis, while parcels are out and while none is.
_BUSY_PAUSE, _IDLE_PAUSE = 0.04, 0.25
# How long a search that has nothing else to do waits for a parcel that it has recalled.
_RECALL_SECONDS = 2
# After a fault nothing is lent for a while, which doubles until a parcel comes back.
_FIRST_REST, _LONGEST_REST = 1, 60
_CLOSING_SECONDS = 2


@dataclass
class _Out:
    """A parcel that is out. The search only brings `due` forward and sets the `outcome`."""

    loan: Loan
    unsent: Parcel | None
    due: float
    borrower: str = ""
    back: Parcel | None = None
    is_recalled: bool = False
    outcome: Outcome | None = None


class Lender:
    """A `Crew`. Only a thread of its own touches Redis and the store, and the search keeps the
    deadlines itself, so that it goes on alone whatever fails or hangs."""

    def __init__(self, attempt: Attempt, settings: Settings, artifacts: ArtifactStore) -> None:
        self._attempt, self._settings, self._artifacts = attempt, settings, artifacts
        self._log = about(attempt.job_id, logging.getLogger(__name__))
        self._out: dict[str, _Out] = {}
        self._thread = threading.Thread(target=self._trade, daemon=True)
        self._begins, self._closed = time.monotonic() + _ALONE_SECONDS, threading.Event()
        # Counts of parcels since the start. The search adds to the first, the thread to the others.
        self._lent = self._sent = self._allowed = 0
        self._rest, self._rests_until = _FIRST_REST, -math.inf
        self._helpers: set[str] = set()

    def vacancies(self) -> int:
        now = time.monotonic()
        if now >= self._begins and self._thread.ident is None:
            with suppress(RuntimeError):  # The memory may have no room for a thread's stack.
                self._thread.start()
        return max(self._allowed - self._lent, 0) if now >= self._rests_until else 0

    def lend(self, parcel: Parcel) -> str:
        loan = Loan(self._attempt.job_id, uuid.uuid4().hex[:16])
        self._lent += 1
        self._out[loan.key] = _Out(loan, parcel, time.monotonic() + OFFER_SECONDS)
        return loan.key

    def returns(self, is_idle: bool) -> Iterator[tuple[str, str, Parcel | None]]:
        """An idle search gets back what nobody has taken, and failing that recalls the rest."""
        now, out = time.monotonic(), [each for each in self._all() if not each.outcome]
        recalls = is_idle and all(each.borrower and not each.back for each in out)
        for each in out:
            if recalls and not each.is_recalled:
                each.is_recalled, each.due = True, min(each.due, now + _RECALL_SECONDS)
            if each.back or now > each.due or (is_idle and not each.borrower):
                back = each.back
                each.outcome = "returned" if back else "lost" if each.borrower else "withdrawn"
                yield each.loan.key, each.borrower, back

    def close(self) -> None:
        """Removes the parcels' files, if the store is quick about it."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(_CLOSING_SECONDS)

    @cached_property
    def _loans(self) -> Loans:
        return Loans(self._settings)

    @cached_property
    def _publisher(self) -> "Publisher":
        from smoothsdp_worker.broker import PARCEL, Publisher  # Celery is slow to import.

        return Publisher(self._settings, PARCEL)

    def _all(self) -> list[_Out]:
        return list(self._out.values())

    def _trade(self) -> None:
        while not self._closed.is_set():
            try:
                self._send()
                self._look()
            except Exception as error:
                self._pause(f"lending failed ({error!r})")
            self._tidy([each for each in self._all() if each.outcome])
            is_busy = self._out or self._allowed > self._lent
            self._closed.wait(_BUSY_PAUSE if is_busy else _IDLE_PAUSE)
        self._tidy(self._all())
        self._loans.redis.close()
        if "_publisher" in vars(self):
            self._publisher.close()

    def _send(self) -> None:
        for each in self._all():
            if parcel := each.unsent:
                each.unsent, self._sent = None, self._sent + 1
                try:
                    self._artifacts.save_parcel(each.loan.job_id, each.loan.lent, parcel)
                    self._loans.offer(self._attempt, each.loan.key)
                except Exception:
                    each.due = -math.inf
                    raise

    def _look(self) -> None:
        out = [each for each in self._all() if not each.unsent and not each.back]
        market = self._loans.market(self._attempt, [each.loan.key for each in out])
        self._allowed = self._sent + market.vacancies
        for _ in range(market.missing_messages):
            self._publisher.publish(self._attempt.job_id)
        for each in out:
            stage, borrower = market.stages[each.loan.key]
            if borrower and not each.borrower:
                each.due, each.borrower = time.monotonic() + LOAN_SECONDS, borrower
            if stage == "taken" and each.is_recalled:
                self._loans.recall(each.loan.key)
            elif stage == "returned":
                each.back = self._artifacts.load_parcel(each.loan.job_id, each.loan.returned)
            elif stage in ("failed", "void"):
                each.due = -math.inf

    def _tidy(self, over: list[_Out]) -> None:
        for each in over:
            loan = each.loan
            self._note(each)
            self._sent += each.unsent is not None
            with suppress(RedisError):  # First, so that a late borrower removes what it writes.
                self._loans.settle(loan.key, each.outcome or "withdrawn")
            for name in (loan.lent, loan.returned):
                self._artifacts.remove(loan.job_id, name)
            del self._out[loan.key]

    def _note(self, each: _Out) -> None:
        if each.outcome == "returned":
            self._rest = _FIRST_REST
            if each.borrower not in self._helpers:
                self._helpers.add(each.borrower)
                self._log.info("the worker %s helps with its search", each.borrower)
        elif each.outcome == "lost":
            self._pause(f"a parcel did not come back from {each.borrower}")

    def _pause(self, reason: str) -> None:
        if time.monotonic() >= self._rests_until:
            self._log.warning("%s, so its search lends nothing for %d s", reason, self._rest)
            self._rests_until = time.monotonic() + self._rest
            self._rest = min(2 * self._rest, _LONGEST_REST)
