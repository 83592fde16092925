"""The work on a borrowed parcel, inside the solve process."""

import logging
import queue
import threading

from smoothsdp import clock
from smoothsdp.cores import available_cores
from smoothsdp.problems.exact import search_parcel
from smoothsdp.solver.control import Control
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.logs import about
from smoothsdp_worker.parcels.loans import SLICE_SECONDS, Loan
from smoothsdp_worker.settings import Settings


def run_slice(
    loan: Loan, settings: Settings, artifacts: ArtifactStore, signals: queue.SimpleQueue[str]
) -> float | None:
    """The seconds spent on the search itself, or None after a fault. Any signal ends it early."""
    log, control = about(loan.job_id, logging.getLogger(__name__)), Control()

    def obey() -> None:
        signals.get()
        control.cancel.set()

    try:
        threading.Thread(target=obey, daemon=True).start()
        problem = artifacts.load_problem(loan.job_id)
        parcel = artifacts.load_parcel(loan.job_id, loan.lent)
        most, began = settings.threads or available_cores(), clock.now()
        control.deadline, control.memory = began + SLICE_SECONDS, settings.memory_cap
        parcel = search_parcel(problem, parcel, control, min(problem.options.threads or most, most))
        seconds = clock.now() - began
        artifacts.save_parcel(loan.job_id, loan.returned, parcel)
    except FileNotFoundError:
        log.debug("its parcel was withdrawn, or the job was deleted")
    except (OSError, MemoryError) as error:
        log.warning("a parcel of its search stays with its own worker: %r", error)
    except Exception:
        log.exception("the search of a parcel raised an error")
    else:
        return seconds
    finally:
        signals.put("end")
    return None
