"""Pages of other sites, proxies, caches and HEAD."""

import re
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from playwright.sync_api import expect

from support.browsers import chromium
from support.processes import (
    SMOOTHSDP,
    TINY,
    Client,
    Processes,
    clean_environment,
    eventually,
    free_port,
)

KEY = "a-key-for-the-tests"
BEARER = {"Authorization": f"Bearer {KEY}"}
SETTINGS = {
    "plain": {},
    "open": {"allow_unauthenticated": True},
    "listed": {
        "allow_unauthenticated": True,
        "allowed_hosts": "api, SDP.example:8443,*.team.example,stack-api-*,http://app.example:3000",
    },
    "keyed": {"api_keys": KEY},
}


@pytest.fixture(scope="module")
def apis(tmp_path_factory):
    """An API for each of SETTINGS. They have no worker, so their jobs stay queued."""
    with Processes(tmp_path_factory.mktemp("browsers")) as processes:
        processes.start_valkey(port := free_port())
        stores = {"redis_url": f"redis://127.0.0.1:{port}", "data_dir": processes.folder / "data"}
        clients = {name: Client(free_port()) for name in SETTINGS}
        for name, client in clients.items():
            environment = clean_environment(port=client.base_url.port, **stores, **SETTINGS[name])
            processes.start([*SMOOTHSDP, "api"], environment)
        for client in clients.values():
            eventually(lambda client=client: client.get("/health/live").is_success)
        yield clients


def refusal(response):
    assert response.status_code == 403, response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()["detail"]


@pytest.mark.parametrize("name", ["plain", "open", "listed"])
def test_another_site_changes_nothing(apis, name):
    api = apis[name]
    job, port = api.submit(json=TINY), api.base_url.port
    before = api.get("/jobs").json()
    for headers in [
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Origin": "null", "X-Page-Origin": "null"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": f"http://127.0.0.1:{port}.evil.example"},
        {"Origin": "http://app.example:3001"},
        {"Origin": "http://sdp.example"},
        {"Origin": "http://evil.example", "X-Requested-With": "smoothsdp"} | BEARER,
        {"Origin": f"https://127.0.0.1:{port}", "Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ]:
        for path in ("/solve", "/validate", f"/jobs/{job}/cancel"):
            assert "its own pages" in refusal(api.post(path, json=TINY, headers=headers))
        refusal(api.delete(f"/jobs/{job}", headers=headers))
        link = api.get(f"/jobs/{job}/report", headers=headers)
        assert link.status_code == 200
        assert "access-control-allow-origin" not in link.headers
    assert api.get("/jobs").json() == before


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Host": "localhost:8000", "Origin": "http://localhost:8000"},
        {"Host": "[::1]:8000", "Origin": "http://[::1]:8000"},
        {"Host": "LOCALHOST:443", "Origin": "https://localhost"},
        {"Origin": "https://sdp.example", "Sec-Fetch-Site": "same-origin"},
        {"Origin": "http://sdp.example:81", "X-Forwarded-Host": "sdp.example:81, inner"},
        {"Origin": "http://sdp.example:81", "Forwarded": 'for=unknown;Host="sdp.example:81"'},
    ],
)
def test_programs_and_the_services_own_pages_may_post(apis, headers):
    assert apis["plain"].post("/validate", json=TINY, headers=headers).status_code == 200


def test_only_names_that_no_stranger_can_rebind_are_answered(apis):
    def answering(host):
        headers = BEARER | {"Host": host, "X-Forwarded-Host": "localhost"}
        return {name for name, api in apis.items() if api.get("/jobs", headers=headers).is_success}

    local = ["localhost", "LocalHost.:80", "a.b.localhost:1", "host.docker.internal:8000"]
    for host in [*local, "127.0.0.2", "[::1]:8000", "10.1.2.3:8000", socket.gethostname()]:
        assert answering(host) == set(apis), host
    for host in ["api:8000", "sdp.example", "a.b.team.example", "stack-api-2", "app.example"]:
        assert answering(host) == {"open", "listed", "keyed"}, host
    for host in [
        "evil.example:8000",
        "localhost.evil.example",
        "notlocalhost",
        "127.0.0.1.evil.example",
        "api.evil.example",
        "stack-api-1.evil.example",
    ]:
        assert answering(host) == {"open", "keyed"}, host


def test_a_probe_without_a_host_is_answered(apis):
    with socket.create_connection(("127.0.0.1", apis["plain"].base_url.port)) as connection:
        connection.sendall(b"HEAD /health/live HTTP/1.0\r\n\r\n")
        answer = connection.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 200")
    assert answer.endswith(b"\r\n\r\n")


@pytest.mark.parametrize(
    "headers", [{"Host": "sdp.example"}, {"Origin": "http://app.example:3000"}]
)
def test_both_remedies_of_a_refusal_work(apis, headers):
    detail = refusal(apis["plain"].post("/validate", json=TINY, headers=headers))
    for word in (*headers.values(), "SMOOTHSDP_ALLOWED_HOSTS", "SMOOTHSDP_API_KEYS"):
        assert word in detail
    for name in ("listed", "keyed"):
        assert apis[name].post("/validate", json=TINY, headers=headers | BEARER).is_success


@contextmanager
def proxy_to(api):
    """The port of a proxy that replaces the Host and adds no header, as nginx does by default."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {k: v for k, v in self.headers.items() if k.lower() != "host"}
            answer = api.request(self.command, self.path, content=body, headers=headers)
            self.send_response_only(answer.status_code)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(answer.content)

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


FORGERY = """url => {
    const body = new FormData();
    body.set("C", "[[1]]");
    body.set("constraints", '{"type": "diagonal"}');
    return fetch(url, {method: "POST", mode: "no-cors", body}).then(() => {});
}"""


def test_a_real_browser_behind_a_proxy_and_on_another_site(apis):
    api = apis["plain"]
    flags = ["--host-resolver-rules=MAP *.example 127.0.0.1", "--no-proxy-server"]
    with chromium(*flags) as browser, proxy_to(api) as port:
        page = browser.new_page()
        page.set_default_timeout(180_000)  # The docs page is slow to draw on a busy machine.
        assert page.goto(f"http://evil.example:{api.base_url.port}/jobs").status == 403
        for site in (f"http://sdp.example:{port}", f"http://localhost:{port}", api.base_url):
            page.goto(f"{site}/")
            page.get_by_role("button", name="Try the sample").click()
            expect(page.locator("#state")).to_have_text("queued", timeout=60_000)
        before = api.get("/jobs").json()
        for site, target in [("localhost", api.base_url), ("evil.example", f"//a.example:{port}")]:
            page.goto(f"http://{site}:{port}/health/live")
            page.evaluate(FORGERY, f"{target}/solve")
        assert api.get("/jobs").json() == before
        page.goto(f"http://localhost:{port}/health/live")
        page.evaluate(FORGERY, "/solve")
        assert api.get("/jobs").json() != before
        page.goto(f"http://sdp.example:{port}/docs")
        page.locator("#operations-problems-validate .opblock-summary-control").click()
        page.get_by_role("button", name="Execute").click()
        status = page.locator(".live-responses-table tbody .response-col_status")
        expect(status).to_have_text("200", timeout=60_000)


@pytest.fixture
def remote(apis):
    """A client whose address uvicorn does not take for that of a proxy."""
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this machine has only one loopback address")
    transport = httpx.HTTPTransport(local_address="127.0.0.2")
    with httpx.Client(base_url=apis["keyed"].base_url, transport=transport) as client:
        yield client


@pytest.mark.parametrize(
    ("headers", "is_secure"),
    [
        ({"X-Forwarded-Proto": "https"}, True),
        ({"X-Forwarded-Proto": "HTTPS, http"}, True),
        ({"Forwarded": 'for=unknown;Proto="https", for=unknown;proto=http'}, True),
        ({"Origin": "https://sdp.example"}, True),
        ({"Origin": "http://https.example", "X-Forwarded-Proto": "http"}, False),
        ({}, False),
    ],
)
def test_the_cookie_is_secure_behind_any_tls_proxy(remote, headers, is_secure):
    for method in ("POST", "DELETE"):
        cookie = remote.request(method, "/session", headers=headers | BEARER).headers["set-cookie"]
        assert ("; Secure" in cookie) == is_secure


def test_a_redirect_names_no_scheme_or_host(remote):
    for path, target in [("/jobs/?limit=1", "/jobs?limit=1"), ("/static", "/static/")]:
        response = remote.get(path, headers={"Host": "sdp.example"})
        assert (response.status_code, response.headers["location"]) == (307, target)
    assert "location" not in remote.get("//evil.example/").headers


def readable_paths(client, job):
    paths = client.get("/openapi.json").json()["paths"]
    assert not any("head" in operations for operations in paths.values())
    return ["/", "/docs", *(path.format(id=job) for path in paths if "get" in paths[path])]


def test_no_cache_may_keep_what_a_key_or_its_cookie_opened(apis):
    with Client(apis["keyed"].base_url.port) as browser:
        answers = [browser.post(path, json=TINY, headers=BEARER) for path in ("/session", "/solve")]
        job = answers[-1].json()["id"]
        answers.append(browser.post(f"/jobs/{job}/cancel", headers=BEARER))
        for path in readable_paths(browser, job):
            answers += [browser.get(path), browser.head(path)]
        for answer in answers:
            assert answer.status_code != 401
            assert answer.headers["cache-control"] == "no-store", answer.url
        assert browser.get("/static/pages.js").headers["cache-control"] == "no-cache"
    assert apis["keyed"].head("/jobs").status_code == 401


def test_head_gets_the_headers_of_get(service):
    job = service.post("/solve", json=TINY, headers={"Prefer": "wait=120"}).json()["id"]
    for path in [*readable_paths(service, job), "/static/pages.css"]:
        head, get = service.head(path), service.get(path)
        status = 409 if path.endswith((".g2o", ".tum")) else 200  # They are for pose graphs.
        assert (head.status_code, head.content) == (status, b""), path
        assert head.headers["content-type"] == get.headers["content-type"]
        assert re.fullmatch("no-store|no-cache", head.headers["cache-control"])
        if job in path:
            assert head.headers.get("content-length") == get.headers.get("content-length")
    assert [service.head(path).status_code for path in ("/jobs/0", "/solve")] == [404, 405]


def test_events_flow_at_once_and_head_does_not_wait_for_their_end(apis):
    api = apis["plain"]
    path = f"/jobs/{api.submit(json=TINY)}/events"
    assert api.head(path).status_code == 200
    with api.stream("GET", path) as events:  # On the same connection.
        assert next(events.iter_lines()) == "event: progress"
    assert api.head("/health/ready").status_code == 503
