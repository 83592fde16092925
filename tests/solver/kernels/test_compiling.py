import subprocess
import sys

from support.processes import ROOT

SCRIPT = """
import gc, numpy as np, smoothsdp
from numba.core.dispatcher import Dispatcher
from support import graphs, planted, sdps
from smoothsdp.problems import KINDS
from smoothsdp.compiling import compile_kernels

def kernels():
    return [each for each in gc.get_objects() if isinstance(each, Dispatcher)]

def compiled():
    return {(kernel.__name__, signature) for kernel in kernels() for signature in kernel.signatures}

compile_kernels()
before = compiled()
assert len(before) > 10
ours = [each for each in kernels() if each.__module__.startswith("smoothsdp")]
called = {name for each in ours for name in each.py_func.__code__.co_names}
outermost = [each for each in ours if each.__name__ not in called]
assert not (idle := [each.__name__ for each in outermost if not each.signatures]), idle
twice = {each.__name__ for each in outermost if len(each.signatures) > 1}
# These have a real and a complex form, or one for each precision.
assert twice <= {"polar", "symmetric_products", "subtract_products", "extrapolate"}, twice
for graph in (graphs.random_graph(320, 4), graphs.random_graph(600, 4)):
    smoothsdp.solve(kind="maxcut", graph=graph, options={"exact": True, "time_limit": 0.5})
frozen = graphs.symmetric_normal(30)
frozen.flags.writeable = False
matrices = [
    np.zeros((1, 1)), np.eye(3), np.ones((2, 2)), frozen, np.asfortranarray(frozen),
    graphs.torus(20), graphs.random_graph(400, 9).astype(np.float32), graphs.complete(200),
]
for matrix in matrices:
    for options in [{}, {"warm_up": False}, {"max_rank": 2}, {"tolerance": 1e-12}]:
        smoothsdp.solve(kind="maxcut", graph=matrix, options=options)
        constraints = {"type": "diagonal", "values": np.arange(1, matrix.shape[0] + 1)}
        smoothsdp.solve(C=matrix, constraints=constraints, options=options)
for name in sdps.CLASSES:
    for storage in sdps.STORAGES:
        for is_complex in (False, True):
            smoothsdp.solve(sdps.instance(name, storage, is_complex)[0])
for kind in KINDS.values():
    for example in kind.examples:
        smoothsdp.solve(example.request)
for group in planted.GROUPS:
    smoothsdp.solve(planted.rotations(40, 3, group, 30, 0.2, 0.3)[0])
for is_complex in (False, True):
    smoothsdp.solve(planted.magnitudes(200, 20, is_complex, 0.01)[0])
assert compiled() == before, compiled() - before
"""


def test_no_solve_compiles_anything_more():
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
