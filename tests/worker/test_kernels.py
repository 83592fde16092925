"""A worker takes jobs before it has every kernel, and no job pays for that."""

import threading
import time
from unittest.mock import MagicMock

import numba
import pytest
from numba.core import event

from smoothsdp import clock
from smoothsdp.solver.control import Control
from smoothsdp_worker import kernels
from smoothsdp_worker.escort import Escort
from smoothsdp_worker.leases import Attempt


@pytest.fixture(autouse=True)
def own_clock(monkeypatch):
    monkeypatch.setattr(clock, "_state", clock._state)


def test_the_clock_stands_while_a_kernel_and_those_that_it_calls_are_compiled():
    inner = numba.njit(lambda x: x + 1)
    outer, told = numba.njit(lambda x: 2 * inner(x)), []
    control = Control(clock.now() + 1000)

    def tell(is_compiling):
        told.append((is_compiling, control.seconds_left()))

    began = time.monotonic()
    with event.install_listener("numba:compile", kernels.Pause(tell)):
        assert outer(1) == 4
    (first, before), (second, after) = told
    assert (first, second) == (True, False)
    assert 0 <= before - after < (time.monotonic() - began) / 2
    time.sleep(0.01)
    assert control.seconds_left() < after - 0.009


@pytest.mark.parametrize("is_cached", [True, False])
def test_only_kernels_that_are_not_cached_are_left_to_the_background(
    monkeypatch, tmp_path, is_cached
):
    rare, start = numba.njit(lambda: 1), MagicMock()
    if is_cached:
        rare()
    monkeypatch.setattr(kernels, "compile_common_kernels", lambda **half: None)
    monkeypatch.setattr(kernels, "compile_kernels", rare)
    monkeypatch.setattr(kernels, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(kernels.subprocess, "Popen", start)
    told = []
    with kernels.prepared(told.append):
        assert (bool(rare.signatures), start.called) == (is_cached, not is_cached)
        assert rare() == 1
    assert told == ([] if is_cached else [True, False])


@pytest.mark.parametrize("is_compiling", [True, False])
def test_a_job_is_not_killed_for_the_time_that_compiling_takes(is_compiling):
    def answers():
        yield {"seconds": 0.0}
        yield {"compiling": is_compiling}
        time.sleep(0.3)
        yield {}
        yield {"compiling": False}
        yield {"result": "name"}

    process = MagicMock(**{"receive.side_effect": answers()})
    settings = MagicMock(stop_grace_seconds=0.2, lease_seconds=30)
    attempt = MagicMock(Attempt, job_id="job", checkpoint=None)
    others = MagicMock(), MagicMock(), MagicMock(), threading.Event()
    answer = Escort(attempt, process, settings, *others)._follow()
    assert ("result" in answer, process.kill.called) == (is_compiling, not is_compiling)
