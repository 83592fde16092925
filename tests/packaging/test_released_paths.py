"""Programs that import a module by the path it had in a release keep working."""

import subprocess
import sys
from importlib import import_module

import pytest

from support.processes import ROOT

RELEASED = (ROOT / "tests/fixtures/released_modules.txt").read_text().split()


def test_every_released_module_imports_in_a_fresh_process():
    code = "".join(f"import {name}; {name}.__name__\n" for name in reversed(RELEASED))
    subprocess.run([sys.executable, "-W", "error::ImportWarning", "-c", code], check=True)


@pytest.mark.parametrize(
    ("earlier", "present", "name"),
    [
        ("solver.costs", "solver.linalg.costs", "as_cost"),
        ("solver.rounding_errors", "solver.linalg.roundoff", "gamma"),
        ("problems.maxcut", "problems.kinds.maxcut", "MaxCut"),
        ("solver.staircase", "solver.staircase.floors", "solve_sdp"),
        ("solver.descent", "solver.staircase.descent", "Descent"),
        ("solver.rounding", "solver.rounding.relaxed", "Relaxed"),
    ],
)
def test_an_earlier_path_gives_the_same_objects(earlier, present, name):
    modules = [import_module(f"smoothsdp.{path}") for path in (earlier, present)]
    assert getattr(modules[0], name) is getattr(modules[1], name)
    assert modules[1].__spec__.name == f"smoothsdp.{present}"


def test_a_path_that_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("smoothsdp.solver.nothing")
    assert not hasattr(import_module("smoothsdp.solver.staircase"), "nothing")
