"""`smoothsdp solve`, `verify` and `jobs`."""

import json
import os
import pty
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import smoothsdp
from smoothsdp_service.cli import cli
from support import graphs
from support.processes import ROOT, SLOW_GRAPH, SMOOTHSDP, clean_environment, search_request

EXAMPLES = ROOT / "examples"
PETERSEN = [EXAMPLES / "petersen.gset", "--kind", "maxcut"]
# What each example that is no whole request needs.
FLAGS = {
    "petersen.gset": ["--kind", "maxcut"],
    "coins.gset": ["--kind", "maxcut"],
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


def test_the_input_the_head_of_the_answer_and_how_to_save_it(where):
    said = run("solve", *PETERSEN, *where).stdout
    assert "petersen.gset, read as gset: 10 nodes, 15 edges" in said
    *rows, advice = said.partition("The answer (the first 5 of 10 rows):\n")[2].splitlines()
    assert [row.split()[0] for row in rows] == ["node", "1", "2", "3", "4", "5"]
    assert "--out answer.csv" in advice


def test_with_exact_the_exit_code_is_about_the_answer(where, tmp_path):
    done = run("solve", *PETERSEN, "--exact", *where)
    assert (done.exit_code, done.stdout.partition(";")[0]) == (0, "No cut exceeds 12")
    (tmp_path / "hard.json").write_text(json.dumps(search_request(150)))
    flags = ["--time-limit", 1, "--out", tmp_path / "r.npz"]
    assert run("solve", tmp_path / "hard.json", *flags, *where).exit_code == 3
    assert smoothsdp.Result.load(tmp_path / "r.npz").search.status == "time_limit"
    assert run("verify", tmp_path / "hard.json", tmp_path / "r.npz").exit_code == 3


def test_a_graph_in_json_is_not_taken_for_a_request(where):
    links = {"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2}]}
    text = json.dumps({"directed": False, "graph": {}, **links})
    assert "2 nodes, 1 edge\n" in run("solve", "-", "-k", "maxcut", *where, input=text).stdout


@pytest.mark.parametrize("words", [[], ["solve"], ["jobs"], ["jobs", "result"]])
def test_h_is_help(words):
    done = run(*words, "-h")
    assert (done.exit_code, done.stdout) == (0, run(*words, "--help").stdout)


def test_a_short_id_of_two_jobs_deletes_neither(monkeypatch):
    twins = [SimpleNamespace(id=f"abcd{k}") for k in (1, 2)]
    monkeypatch.setattr(smoothsdp.Client, "jobs", lambda *_, **__: twins)
    monkeypatch.setattr(smoothsdp.Client, "delete", None)
    assert "2 jobs start with abcd" in run("jobs", "delete", "abcd").output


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
    assert "[petersen.gset, read as gset: 10 nodes, 15 edges]" in run("jobs", *url).stdout
    assert run("jobs", "result", job["id"], *url).stdout.startswith("No cut")
    assert run("jobs", "result", short := job["id"][:8], *url).stdout.startswith("No cut")
    assert "succeeded" in run("jobs", *url, "cancel", short).stdout
    assert "at least 4 letters" in run("jobs", "delete", short[0], *url).output
    assert run("jobs", "delete", short, *url).exit_code == 0
    assert "there is no job" in run("jobs", "result", short, *url).output
    assert "there is no job" in run("jobs", "result", job["id"], *url).output


@pytest.mark.parametrize("module", ["typer", "pydantic", "numpy", "numba"])
def test_ctrl_c_during_an_import(module):
    script = f"""
import os, sys
sys.addaudithook(lambda e, a: e == "import" and a[0] == "{module}" and os.kill(os.getpid(), 2))
from smoothsdp_service.cli import main
main()"""
    done = subprocess.run([sys.executable, "-c", script, "solve", *PETERSEN], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def test_ctrl_c_while_reading_and_while_a_service_is_silent(tmp_path):
    def interrupted(words, reached):
        with (
            subprocess.Popen(
                [*SMOOTHSDP, *words], stderr=subprocess.PIPE, env=clean_environment()
            ) as process,
            reached(),
        ):
            process.send_signal(signal.SIGINT)
            return process.wait(30), process.stderr.read()

    os.mkfifo(pipe := tmp_path / "pipe")
    assert interrupted(["solve", pipe, "-k", "maxcut"], lambda: pipe.open("wb")) == (130, b"")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        url = ["--url", f"127.0.0.1:{server.getsockname()[1]}"]
        for words in (["solve", *PETERSEN], ["jobs", "result", "a" * 32]):
            assert interrupted([*words, *url], lambda: server.accept()[0]) == (130, b"")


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
