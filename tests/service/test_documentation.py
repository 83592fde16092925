"""The OpenAPI document, the examples and the README, against the running service."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from typer.testing import CliRunner

from smoothsdp_service.cli import cli
from smoothsdp_worker.settings import Settings
from support.processes import ROOT

SPEC = json.loads((ROOT / "openapi/openapi.json").read_text())
BODIES = SPEC["paths"]["/solve"]["post"]["requestBody"]["content"]


def conforms(value, schema):
    jsonschema.validate(value, schema | {"components": SPEC["components"]})


def answer_schema(path, method):
    return SPEC["paths"][path][method]["responses"]["200"]["content"]["application/json"]["schema"]


def test_the_committed_spec_has_not_drifted(service):
    served = service.get("/openapi.json").json()
    assert served == SPEC, "run: smoothsdp openapi > openapi/openapi.json"
    assert set(BODIES) == {"application/json", "multipart/form-data"}


@pytest.mark.parametrize("name", BODIES["application/json"]["examples"])
def test_each_example_in_the_spec_is_solved_and_answered_as_specified(service, name):
    request = BODIES["application/json"]["examples"][name]["value"]
    conforms(request, BODIES["application/json"]["schema"])
    conforms(service.post("/validate", json=request).json(), answer_schema("/validate", "post"))
    job = service.post("/solve", json=request, headers={"Prefer": "wait=60"}).json()
    conforms(job, answer_schema("/solve", "post"))
    result = service.get(job["links"]["result"]).json()
    conforms(result, answer_schema("/jobs/{id}/result", "get"))
    assert result["status"] == "optimal"


def test_no_field_of_a_request_has_a_default_that_would_make_it_required_in_typescript():
    schemas, seen, pending = SPEC["components"]["schemas"], set(), [BODIES]
    while pending:
        names = set(re.findall(r'#/components/schemas/(\w+)"', json.dumps(pending.pop()))) - seen
        seen |= names
        pending += [schemas[name] for name in names]
    fields = {(name, k): v for name in seen for k, v in schemas[name].get("properties", {}).items()}
    assert [place for place, field in fields.items() if "default" in field] == []
    assert fields["Options", "tolerance"]["description"].endswith("Default: `1e-06`.")


def test_the_docs_page_loads_everything_from_the_service(service):
    links = re.findall(r'(?:src|href)="([^"]+)"', service.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/")
        assert service.get(link).status_code == 200


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.json")), ids=lambda path: path.name)
def test_each_example_request_is_solved(service, path):
    assert service.solve(json=json.loads(path.read_text()))["status"] == "optimal"


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run_curl(service, command):
    command = command.replace("localhost:8000", str(service.base_url))
    output = subprocess.check_output(["sh", "-c", command], cwd=ROOT, stderr=subprocess.DEVNULL)
    return json.loads(output)


TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {TUTORIAL})]
CURLS = [
    command
    for page in PAGES
    for block in code_blocks(page, "sh")
    for command in block.replace("\\\n", "").splitlines()
    if command.startswith("curl") and "/solve" in command
]


@pytest.mark.parametrize("command", CURLS)
def test_each_curl_in_the_docs_is_solved(service, command):
    assert service.job(run_curl(service, command)["id"], wait=60)["state"] == "succeeded"


def assert_shows(shown, real):
    if isinstance(shown, dict):
        for key, value in shown.items():
            assert_shows(value, real[key])
    else:
        assert shown == (pytest.approx(real, rel=0.01) if isinstance(real, float) else real)


def test_the_answer_in_the_readme_is_the_real_one(service):
    assert_shows(json.loads(code_blocks(PAGES[0], "json")[0]), run_curl(service, CURLS[0]))


@pytest.mark.parametrize("code", [code for page in PAGES for code in code_blocks(page, "python")])
def test_each_python_block_in_the_docs_prints_what_it_says(service, code, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(code.replace("localhost:8000", str(service.base_url)), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*# (.*)", code)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "smoothsdp solve ex" in page.read_text()]
)
def test_each_command_in_the_docs_succeeds(service, page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    for line in "".join(code_blocks(page, "sh")).splitlines():
        command, *words = line.replace("localhost:8000", str(service.base_url)).split()
        if command.endswith("smoothsdp"):
            done = CliRunner().invoke(cli, words)
            assert done.exit_code == 0, done.output


def test_the_readme_has_no_command_that_no_test_runs():
    commands = {line.split()[0] for line in "".join(code_blocks(PAGES[0], "sh")).splitlines()}
    assert commands == {"scripts/serve", "scripts/test", "curl", ".venv/bin/smoothsdp"}


def test_the_tutorial_prints_what_it_says(service, tmp_path):
    def here(language):
        text = "".join(code_blocks(TUTORIAL, language))
        return text.replace("localhost:8000", f"127.0.0.1:{service.base_url.port}")

    (tmp_path / "split.py").write_text(here("python"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1", "PIP_COMPILE": "false"}
    output = subprocess.check_output(["sh", "-ec", here("sh")], cwd=tmp_path, env=environment)
    assert [line for line in here("text").splitlines() if line not in output.decode()] == []


def test_every_link_in_the_docs_leads_somewhere():
    for page in [*PAGES, TUTORIAL]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else [""]
            assert anchor in [
                re.sub("[?`]", "", heading).lower().replace(" ", "-") for heading in headings
            ], anchor


def test_every_setting_is_documented():
    page = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in page] == []
