"""The side of an idle worker: between its solve process and the record of a loan."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import asdict

from redis import RedisError

from smoothsdp_worker.folders import Folders
from smoothsdp_worker.logs import about
from smoothsdp_worker.parcels.loans import LOAN_SECONDS, Loan, Loans
from smoothsdp_worker.solve_process import LONGEST_COMPILATION, ProcessDied, SolveProcess

_TICK_SECONDS = 0.1

_log = logging.getLogger(__name__)


def borrow(
    worker: str, process: SolveProcess, loans: Loans, folders: Folders, stopping: threading.Event
) -> None:
    """Work on one parcel, if one is on offer. No lease is needed, as its lender keeps a copy."""
    if not (loan := loans.borrow(worker)):
        return
    process.order({"loan": asdict(loan)})
    is_wanted = False
    try:
        is_wanted = loans.give_back(loan, _follow(loan, process, loans, stopping))
    finally:
        if not is_wanted:
            folders.remove(loan.job_id, loan.returned)


def _follow(
    loan: Loan, process: SolveProcess, loans: Loans, stopping: threading.Event
) -> float | None:
    kill_at, is_ending = time.monotonic() + LOAN_SECONDS, False
    try:
        while "slice" not in (answer := process.receive(_TICK_SECONDS)):
            if "compiling" in answer:
                is_excused = answer["compiling"] and not stopping.is_set()
                kill_at = time.monotonic() + (LONGEST_COMPILATION if is_excused else LOAN_SECONDS)
            if time.monotonic() > kill_at:
                process.kill()
                raise ProcessDied(f"killed after {LOAN_SECONDS} s")
            with suppress(RedisError):
                if not is_ending and (stopping.is_set() or not loans.may_go_on(loan)):
                    is_ending = True
                    process.order({"signal": "cancel"})
    except ProcessDied as death:
        about(loan.job_id, _log).warning("the solve process died on a parcel (%s)", death)
        return None
    seconds: float | None = answer["slice"]
    return seconds
