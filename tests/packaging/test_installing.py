import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

import smoothsdp
from support.processes import ROOT, TINY, clean_environment


def lend_pinned_dependencies(packages):
    """Link in what requirements.lock pins, and none of what the tests alone install."""
    for line in (ROOT / "requirements.lock").read_text().splitlines():
        for installed in metadata.distributions(name=line.split("==")[0]):
            for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (packages / name).exists():
                    (packages / name).symlink_to(installed.locate_file(name))


def test_the_wheel_serves_outside_the_checkout(processes):
    folder = processes.folder
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "env"], check=True)
    install = [sys.executable, "-m", "pip", "--python", folder / "env/bin/python", "install"]
    subprocess.run([*install, "-q", "--no-deps", "--no-index", *folder.glob("*.whl")], check=True)
    (packages,) = folder.glob("env/lib/*/site-packages")
    names = {path.name for path in packages.iterdir() if path.suffix != ".dist-info"}
    assert names == {"smoothsdp", "smoothsdp_service", "smoothsdp_worker"}
    lend_pinned_dependencies(packages)

    # All kernels but the annealer's are lent too, since compiling takes a minute.
    ours, theirs = (top / "smoothsdp/solver/kernels" for top in (ROOT / "core", packages))
    for source in ours.glob("*.py"):
        assert source.read_bytes() == (theirs / source.name).read_bytes()
    shutil.copytree(
        ours, theirs, ignore=shutil.ignore_patterns("*.pyc", "annealing.*.nb?"), dirs_exist_ok=True
    )

    _, client = processes.serve(launcher=[folder / "env/bin/smoothsdp", "serve"])
    assert list(theirs.glob("__pycache__/annealing.*.nbi")), "compiled when ready"
    assert "<form" in client.get("/").text
    assert client.get("/static/pages.js").status_code == 200
    file = (ROOT / "examples/petersen.gset").read_bytes()
    assert client.solve(data={"kind": "maxcut"}, files={"graph": file})["rounding"]["value"] == 12


@pytest.mark.parametrize(
    "lock", ["requirements.lock", "requirements-dev.lock", "requirements-bench.lock"]
)
def test_every_dependency_is_pinned_without_a_url(lock):
    lines = (ROOT / lock).read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; .*)?", line) for line in lines)
    assert {line.split()[0] for line in lines} >= set(
        re.findall(r"\S+==\S+", (ROOT / "requirements.lock").read_text())
    )
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.split(r"[\[<>=]", each)[0] for each in wanted} <= {x.split("==")[0] for x in lines}


def test_the_scripts_of_the_readme(processes):
    if not (Path(sys.prefix) / "installed-requirements-dev.lock").exists():
        pytest.skip("this environment was not made by scripts/test")
    _, client = processes.serve(launcher=[ROOT / "scripts/serve"], venv=sys.prefix)
    assert client.solve(json=TINY)["status"] == "optimal"
    one_test = [ROOT / "scripts/test", "-n0", f"{__file__}::test_the_public_names_exist"]
    subprocess.run(one_test, env=clean_environment(venv=sys.prefix), check=True)


def loaded_by(code):
    script = f"import sys; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_library_loads_no_server_and_the_client_needs_no_compiler():
    servers = {"fastapi", "celery", "redis", "smoothsdp_worker", "smoothsdp_service"}
    assert not loaded_by("from smoothsdp import solve") & servers
    assert not loaded_by("from smoothsdp import Client, Result") & {"numba", *servers}


def test_the_public_names_exist():
    assert all(getattr(smoothsdp, name).__name__ == name for name in smoothsdp.__all__)
