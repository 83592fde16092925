"""The solve process. It reads orders as JSON lines, and answers in JSON lines.

order    {"job_id", "token"}
answers  {"ready"} once; then for each order any {"progress"}, and {"result", "summary"}
         or {"error"}
"""

import json
import logging
import os
import queue
import resource
import sys
import threading
import time
from dataclasses import asdict
from typing import IO, Any

from smoothsdp.compiling import compile_kernels
from smoothsdp.cores import available_cores
from smoothsdp.solver.control import Progress
from smoothsdp.solving import solve_problem
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.settings import Settings

_PROGRESS_SECONDS = 0.2


def main() -> None:
    # Answers get a descriptor of their own, so that no library's print can get among them.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    orders: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[orders], daemon=True).start()
    settings = Settings()
    artifacts = ArtifactStore(settings.artifact_root)
    compile_kernels()
    limit = settings.memory_limit or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    _cap_memory(limit)
    _send(answers, {"ready": True})
    while True:
        order = json.loads(orders.get())
        try:
            answer = _solve(order["job_id"], order["token"], settings, artifacts, answers)
        except MemoryError:
            answer = _error(
                "out_of_memory",
                f"the solve needs more than the worker's {limit / 2**30:.3g} GiB; "
                "lower max_rank, or raise SMOOTHSDP_MEMORY_LIMIT",
            )
        except OSError as error:
            answer = _error("storage_error", f"the artifact store failed: {error.strerror}")
        except Exception as error:
            logging.exception("job %s failed", order["job_id"])
            answer = _error("internal_error", f"{type(error).__name__}: {str(error)[:300]}")
        _send(answers, answer)


def _listen(orders: queue.SimpleQueue[str]) -> None:
    for line in sys.stdin:
        orders.put(line)
    # The pipe closes when the worker dies, however it dies. Kernels let this thread run.
    os._exit(0)


def _cap_memory(limit: int) -> None:
    hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
    if sys.platform == "linux" and (hard == resource.RLIM_INFINITY or limit < hard):
        resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))


def _solve(
    job_id: str, token: str, settings: Settings, artifacts: ArtifactStore, answers: IO[str]
) -> dict[str, Any]:
    last_sent, last_phase = time.monotonic(), "starting"

    def report(progress: Progress) -> None:
        nonlocal last_sent, last_phase
        # A new phase may be a long one, so it is reported sooner.
        pause = _PROGRESS_SECONDS if progress.phase == last_phase else 0.0
        if time.monotonic() - last_sent >= pause:
            last_sent, last_phase = time.monotonic(), progress.phase
            _send(answers, {"progress": asdict(progress)})

    problem = artifacts.load_problem(job_id)
    result = solve_problem(problem, settings.threads or available_cores(), report)
    name = artifacts.save_result(job_id, token, result)
    return {"result": name, "summary": result.summary().model_dump(mode="json")}


def _error(code: str, message: str) -> dict[str, Any]:
    return {"error": {"code": code, "message": message}}


def _send(answers: IO[str], answer: dict[str, Any]) -> None:
    print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
