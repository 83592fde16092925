"""The pages, in headless Chromium. SMOOTHSDP_SCREENSHOTS names a folder for pictures of them."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from smoothsdp.problems import KINDS
from support import graphs
from support.browsers import chromium
from support.processes import (
    ROOT,
    TINY,
    Client,
    Processes,
    find_parts,
    search_request,
    slow_request,
)

KEY, OTHER_KEY = "a-key-for-the-tests", "another-key-for-them"
HOSTILE = "<img src=x onerror=alert(1)>"

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("pages")) as started:
        server, client = started.serve(api_keys=f"{KEY},{OTHER_KEY}", max_attempts=1, threads=1)
        yield server, Client(client.base_url.port, KEY)


@pytest.fixture(scope="module")
def tab(served):
    """A page and its faults. The tests share it, since a new one takes longer than most of them."""
    url, faults = str(served[1].base_url), []
    with chromium() as browser:
        page = browser.new_page(base_url=url)
        page.set_default_timeout(120_000)  # The other tests keep the machine busy.
        page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog) or dialog.dismiss())
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        yield page, faults


@pytest.fixture
def page(tab):
    """A page that has signed in, and must neither leave the service nor run into an error."""
    page, faults = tab
    faults.clear()
    page.set_viewport_size({"width": 1100, "height": 700})
    page.goto("/")
    if not page.context.cookies():
        sign_in(page, KEY)
    expect(page.locator("#upload")).to_be_visible()
    yield page
    assert faults == []


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    page.get_by_role("button", name="Sign in").click()


def photograph(page, name):
    if folder := os.environ.get("SMOOTHSDP_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)


def upload(page, data, name="graph.csv"):
    file = {"name": name, "mimeType": "text/csv", "buffer": data}
    page.locator("fieldset:enabled input[type=file]").set_input_files(file)
    page.get_by_role("button", name="Solve").click()


def test_from_an_upload_to_a_download_with_names_that_stay_text(page):
    upload(page, f"from,to,w\n{HOSTILE},b,oops\n".encode())
    expect(page.get_by_role("alert")).to_contain_text("line 2: the weight 'oops'")
    upload(page, f"from,to\n{HOSTILE},=b\n=b,c\nc,{HOSTILE}\n{HOSTILE},c\n".encode(), HOSTILE)
    verdict = r"No cut exceeds 2\.25\d*; this one is 2, within 12%\. This answer is proven best\."
    expect(page.locator("#verdict")).to_have_text(re.compile(verdict))
    for part in ("#answer", ".warnings", "#input"):
        expect(page.locator(part)).to_contain_text(HOSTILE)
    assert (page.locator("img").count(), page.locator("svg").count()) == (0, 3)
    with page.expect_download() as download:
        page.get_by_role("link", name="Answer (CSV)").click()
    assert "\n'=b," in download.value.path().read_text()
    page.goto("/")
    expect(page.locator("#live")).to_contain_text("No cut exceeds 2.25")
    expect(page.locator("#live")).to_contain_text(f"{HOSTILE}, read as edge_list: 3 nodes, 3 edges")
    photograph(page, "home")


def test_an_answer_that_is_not_proven_best_gets_no_green_badge(page):
    upload(page, b"from,to,weight\na,b,0.5\nb,c,0.5\nc,a,0.5\n")
    expect(page.locator("#verdict")).to_contain_text("but this answer is not proven best")
    expect(page.locator("#state")).to_have_text("relaxation solved")
    page.goto("/")
    expect(page.locator(".badge").first).to_have_text("relaxation solved")


def test_the_form_follows_the_kind(page):
    page.locator("[name=kind]").select_option("sdp")
    upload(page, b"0,1\n1,0\n")
    expect(page.locator("#state")).to_have_text("optimal")


def test_the_controls_send_what_was_set_and_nothing_else(page):
    page.locator("[name=kind]").select_option("qubo")
    page.locator("fieldset:enabled [name=sense]").select_option(label="max")
    page.locator("[name='options.tolerance']").fill("1e-4")
    for summary in page.locator("summary").all():
        summary.click()
    page.locator("[name='options.warm_up']").uncheck()
    page.locator("[name='file_options.header']").select_option(label="false")
    page.locator("[name='file_options.sheet']").fill("2024")
    assert page.evaluate("Object.fromEntries(request(upload))") == {
        "kind": '"qubo"',
        "sense": '"max"',
        "options": '{"tolerance":0.0001,"warm_up":false}',
        "file_options": '{"header":false,"sheet":"2024"}',
    }
    page.locator("[name='file_options.sheet']").fill("")
    upload(page, b"1.5,-4\n0,2.5\n")
    expect(page.locator("#verdict")).to_contain_text(re.compile(r"above .* this one has 2\.5"))


# The words that lie on two lines, and the text that is past the edge of the screen.
MISPLACED = """() => {
    const faults = [], walk = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (walk.nextNode()) for (const word of walk.currentNode.data.matchAll(/[\\w.]+/g)) {
        const range = new Range();
        range.setStart(walk.currentNode, word.index);
        range.setEnd(walk.currentNode, word.index + word[0].length);
        const boxes = [...range.getClientRects()];
        if (boxes.length > 1 || boxes.some(b => b.left < 0 || b.right > 390)) faults.push(word[0]);
    }
    return faults;
}"""


def test_every_kind_has_its_controls_and_a_sample_whose_report_fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 660})
    for name, kind in KINDS.items():
        page.goto("/")
        page.locator("[name=kind]").select_option(name)
        shown = page.locator("fieldset:enabled [name]").evaluate_all("all => all.map(c => c.name)")
        assert {*shown, "kind", "options", "format", "file_options"} == set(kind.model_fields)
        assert page.evaluate(MISPLACED) == [], name
        page.get_by_role("button", name="Try the sample").click()
        expect(page.get_by_role("link", name="Answer (CSV)")).to_be_visible()
        expect(page.locator("#verdict")).to_be_in_viewport(ratio=1)
        assert page.evaluate(MISPLACED) == [], name


@pytest.mark.parametrize(("d", "title"), [(3, "The answer"), (4, "10 of 17 columns)")])
def test_a_table_has_all_its_columns_or_says_so(page, served, d, title):
    measurements = [{"i": 0, "j": 1, "matrix": np.eye(d).tolist()}]
    job = served[1].submit(json={"kind": "rotation_sync", "measurements": measurements})
    page.goto(f"/jobs/{job}/report")
    expect(page.locator("#answer th")).to_have_count(10)
    assert page.locator("h2").last.inner_text().endswith(title)


def test_a_running_job_updates_and_can_be_cancelled(page, served):
    page.goto(f"/jobs/{served[1].start('trust_regions', **slow_request())}/report")
    expect(page.locator("#state")).to_have_text("running")
    course = page.locator("polyline").first
    expect(course).not_to_have_attribute("points", course.get_attribute("points"))
    expect(page.locator("svg")).to_contain_text("rank")
    photograph(page, "running")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#verdict")).to_contain_text("(the job was cancelled)")
    photograph(page, "cancelled")


def test_a_search_shows_its_answer_and_bound_closing(page, served):
    page.goto(f"/jobs/{served[1].start('search', json=search_request(150))}/report")
    expect(page.locator("#verdict")).to_contain_text(re.compile(r"so far is \d+; none is better"))
    bound = page.get_by_label("Search").locator("polyline").first
    expect(bound).not_to_have_attribute("points", bound.get_attribute("points"))
    photograph(page, "searching")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#search")).to_contain_text("not proven best")

    page.goto("/")
    page.locator("[name='options.exact']").check()
    upload(page, graphs.gset_text(np.array(search_request(90)["graph"])), "graph.gset")
    expect(page.locator("#state")).to_have_text("optimal")
    expect(page.locator("#verdict")).to_contain_text("which is the optimum")
    value, bound = page.get_by_label("Search").locator("circle").all()
    assert value.get_attribute("cy") == bound.get_attribute("cy")
    photograph(page, "searched")
    page.set_viewport_size({"width": 390, "height": 660})
    assert page.evaluate(MISPLACED) == []


def test_a_failed_job_says_why(page, served):
    server, client = served
    page.goto(f"/jobs/{client.start('trust_regions', **slow_request())}/report")
    find_parts(server, "smoothsdp_worker.solve_child")[0].kill()
    expect(page.locator("#verdict")).to_contain_text("The job failed")
    expect(page.get_by_role("button", name="Cancel")).to_have_count(0)
    photograph(page, "failed")


def test_every_kind_has_a_picture(page, served):
    bodies = {
        path.stem: {"json": json.loads(path.read_text())} for path in ROOT.glob("examples/*.json")
    }
    for name, graph in [
        ("rivals", (ROOT / "examples/rivals.csv").read_bytes()),
        ("large", graphs.gset_text(graphs.random_graph(800, 8))),
    ]:
        bodies[name] = {
            "data": {"kind": "maxcut", "options": '{"initial_rank": 3}'},
            "files": {"graph": graph},
        }
    for name, body in bodies.items():
        page.goto(f"/jobs/{served[1].submit(**body)}/report")
        expect(page.locator("figure").first).to_contain_text("The answer")
        assert "nan" not in "".join(svg.inner_html() for svg in page.locator("svg").all())
        photograph(page, name)


def test_a_key_sees_only_its_own_jobs(page, served, request):
    request.addfinalizer(page.context.clear_cookies)
    report = f"/jobs/{served[1].submit(json=TINY)}/report"
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("API key")).to_be_visible()
    assert page.goto(report).status == 401
    sign_in(page, "not-a-key")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    sign_in(page, OTHER_KEY)
    expect(page.locator("h1")).to_contain_text("There is no job")


def test_the_docs_work_with_a_key(page):
    page.goto("/docs")
    expect(page.get_by_role("button", name="Authorize")).to_be_visible()
    page.locator("#operations-jobs-list_jobs .opblock-summary-control").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")


def test_the_cookie_alone_changes_nothing(served):
    with Client(served[1].base_url.port) as browser:
        signed = browser.post("/session", headers={"Authorization": f"Bearer {KEY}"})
        assert re.search("HttpOnly.*SameSite=strict", signed.headers["set-cookie"])
        assert browser.get("/jobs").status_code == 200
        assert browser.post("/solve", json=TINY).status_code == 401
        assert browser.post("/solve", json=TINY, headers={"X-Requested-With": "x"}).is_success
