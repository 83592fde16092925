"""The solve process. It reads orders as JSON lines, and answers in JSON lines.

orders   an `Attempt`; then any {"signal"}: "cancel", "suspend" (save a checkpoint) or "abandon"
answers  {"ready"} once. For each attempt, {"seconds"} that it has; any {"progress"}, {"checkpoint"}
         {"suspended"} and {"holding"}, which says why a result is not saved yet; and at last
         {"result", "summary"}, {"error"}, {"abandoned"}, or {"unread", "is_missing"}, which says
         why the store did not give up the problem. At any time, {"compiling"} says that the
         compilation of a kernel begins or ends, which does not count as time of the solve

Between attempts, the order {"loan"} has it work on a parcel of another worker's search, until any
signal. The answer is {"slice"}: the seconds of that work, or null after a fault.
"""

import gc
import json
import os
import queue
import resource
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from smoothsdp_worker.logs import set_up_logging
from smoothsdp_worker.settings import Settings

Orders = queue.SimpleQueue[tuple[dict[str, Any], queue.SimpleQueue[str]]]


def main() -> None:
    # systemd signals every process of a unit. The worker gets the signal too, and stops this one
    # after its checkpoint.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    send, orders, settings = _answering(), Orders(), Settings()
    threading.Thread(target=_listen, args=[orders], daemon=True).start()
    set_up_logging(settings)

    gc.disable()  # Collecting would take a fifth of the start, and find nothing.
    from smoothsdp_worker import kernels
    from smoothsdp_worker.artifacts import ArtifactStore
    from smoothsdp_worker.leases import Attempt
    from smoothsdp_worker.parcels.loans import Loan
    from smoothsdp_worker.parcels.slices import run_slice
    from smoothsdp_worker.solve_task import SolveTask

    artifacts = ArtifactStore.of(settings)
    with kernels.prepared(lambda is_compiling: send({"compiling": is_compiling})):
        gc.freeze()
        gc.enable()
        cap_memory(settings.memory_cap)
        send({"ready": True})
        while True:
            order, signals = orders.get()
            if "loan" in order:
                send({"slice": run_slice(Loan(**order["loan"]), settings, artifacts, signals)})
            else:
                send(SolveTask(Attempt(**order), settings, artifacts, send).run(signals))


def cap_memory(limit: int) -> None:
    """Make an allocation past the limit fail, and this the process to kill if memory runs out."""
    hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
    if sys.platform == "linux" and (hard == resource.RLIM_INFINITY or limit < hard):
        resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _answering() -> Callable[[dict[str, Any]], None]:
    """Answers get a descriptor of their own, so that no library's print can get among them."""
    answers, lock = os.fdopen(os.dup(1), "w"), threading.Lock()
    os.dup2(2, 1)

    def send(answer: dict[str, Any]) -> None:
        with lock:
            print(json.dumps(answer), file=answers, flush=True)

    return send


def _listen(orders: Orders) -> None:
    signals = queue.SimpleQueue[str]()
    for order in map(json.loads, sys.stdin):
        if "signal" in order:
            signals.put(order["signal"])
        else:
            orders.put((order, signals := queue.SimpleQueue()))
    # The pipe closes when the worker dies, however it dies. Kernels let this thread run.
    os._exit(0)


if __name__ == "__main__":
    main()
