"""`smoothsdp solve`, `verify` and `jobs`."""

import json
import os
import pty
import signal
import subprocess

import pytest
from typer.testing import CliRunner

import smoothsdp
from smoothsdp_service.cli import cli
from support import graphs
from support.processes import ROOT, SLOW_GRAPH, SMOOTHSDP, clean_environment

EXAMPLES = ROOT / "examples"
PETERSEN = [EXAMPLES / "petersen.gset", "--kind", "maxcut"]
# What each example that is no whole request needs.
FLAGS = {
    "petersen.gset": ["--kind", "maxcut"],
    "rivals.csv": ["--kind", "maxcut"],
    "cost.mtx": ["--constraints", "diagonal"],
    "gradient.csv": ["--kind", "cut_norm"],
}


def run(*words, **arguments):
    return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False, **arguments)


@pytest.fixture(params=["here", "there"])
def where(request, service):
    return ["--url", service.base_url] if request.param == "there" else []


@pytest.mark.parametrize("path", sorted(EXAMPLES.iterdir()), ids=lambda path: path.name)
def test_every_example_is_solved_and_verified(path, where, tmp_path):
    flags = FLAGS.get(path.name, [])
    assert run("solve", path, *flags, *where, "--out", tmp_path / "r.npz").exit_code == 0
    assert run("verify", path, tmp_path / "r.npz", *flags).stdout.startswith("Verified")


def test_the_summary_json_and_the_answer_as_a_table(where, tmp_path):
    assert run("solve", *PETERSEN, *where).stdout.startswith("No cut exceeds 12.5000")
    edges = 'from,to\n=1+1,"a, b"\n"a, b",@c\n'
    done = run(
        "solve", "-", "-k", "maxcut", *where, "--json", "-o", tmp_path / "a.csv", input=edges
    )
    rounding = json.loads(done.stdout)["rounding"]
    assert rounding["nodes"] == ["=1+1", "a, b", "@c"]
    table = "node,assignment\n'=1+1,{}\n\"a, b\",{}\n'@c,{}\n".format(*rounding["assignment"])
    assert (tmp_path / "a.csv").read_text() == table


def test_further_fields_and_files(where):
    fields = ["-F", f"g=@{EXAMPLES / 'gradient.csv'}", "-F", "radius=2", "-F", "options.seed=1"]
    zero = json.dumps({"shape": [10, 10], "row": [], "col": [], "data": []})
    done = run("solve", "-", "-k", "trust_region", *fields, *where, "--json", input=zero)
    assert json.loads(done.stdout)["objective"] == pytest.approx(-2 * 2.5**0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ([*PETERSEN, "--max-rank", 1], 3, "the rank limit was reached"),
        ([*PETERSEN, "--tolerance", 5], 1, "options.tolerance"),
        ([*PETERSEN, "--out", "answer.txt"], 1, "must end in"),
        ([*PETERSEN, "--set", "radius"], 2, "NAME=VALUE"),
        (PETERSEN[:1], 2, "say what to solve"),
        (["missing.txt"], 1, "missing.txt: No such file"),
    ],
)
def test_exit_codes(where, words, code, said):
    done = run("solve", *words, *where)
    assert (done.exit_code, said in done.output) == (code, True), done.output


def test_verify_finds_a_false_claim(tmp_path):
    run("solve", *PETERSEN, "--out", saved := tmp_path / "r.json")
    assert run("verify", PETERSEN[0], saved).exit_code == 0
    result = json.loads(saved.read_text())
    result["certificate"]["bound"] = 12.1
    saved.write_text(json.dumps(result))
    done = run("verify", PETERSEN[0], saved, "--json")
    assert (done.exit_code, json.loads(done.stdout)["ok"]) == (1, False)
    assert "no whole result" in run("verify", PETERSEN[0], PETERSEN[0]).output


def test_jobs(service):
    url = ["--url", service.base_url]
    run("solve", *PETERSEN, *url)
    (job,) = json.loads(run("jobs", *url, "--limit", 1, "--json").stdout)
    assert run("jobs", *url).stdout.startswith(job["id"])
    assert run("jobs", "result", job["id"], *url).stdout.startswith("No cut")
    assert "succeeded" in run("jobs", *url, "cancel", job["id"]).stdout
    assert run("jobs", "delete", job["id"], *url).exit_code == 0
    assert "there is no job" in run("jobs", "result", job["id"], *url).output


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_so_far(where, tmp_path):
    (graph := tmp_path / "graph").write_bytes(graphs.gset_text(SLOW_GRAPH))
    slow = ["-k", "maxcut", "--tolerance", 1e-15, "-F", "options.warm_up=false", "--time-limit", 60]
    command = map(str, [*SMOOTHSDP, "solve", graph, *slow, *where, "-o", tmp_path / "r.npz"])
    ours, theirs = pty.openpty()
    environment = clean_environment() | {"TERM": "xterm"}
    with subprocess.Popen(list(command), stderr=theirs, stdout=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        while b"objective" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        while b"was cancelled" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 3
    assert smoothsdp.Result.load(tmp_path / "r.npz").status == "cancelled"
