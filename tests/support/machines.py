"""A service on several machines, as processes on loopback, and the things around it that fail."""

import http.client
import json
import socket
import socketserver
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import redis
from standardwebhooks import Webhook

from smoothsdp_service.supervisor import valkey_command
from support.processes import SMOOTHSDP, Client, clean_environment, eventually, free_port

SECRET = "whsec_" + "c2lnbmluZyBrZXkgZm9yIHRlc3RzIG9ubHkh"
WEBHOOKS = {"webhook_hosts": "127.0.0.1", "webhook_secret": SECRET}


class _Serving:
    """Runs `self.server` in a thread for the length of a `with` block."""

    def __enter__(self):
        self.server.daemon_threads, self.port = True, self.server.server_address[1]
        self.server.handle_error = lambda *_: None  # Clients get killed.
        self.server.socket.listen(256)
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self.server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.server.shutdown()
        self.server.server_close()


class _Web(_Serving):
    """An HTTP server, whose `answer` gives the status, the headers and the body."""

    def __init__(self, port=0):
        outer = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

            def respond(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                status, headers, content = outer.answer(self, body)
                self.send_response_only(status)
                for name, value in ({"content-length": len(content)} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(b"" if self.command == "HEAD" else content)

            do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

        self.server = ThreadingHTTPServer(("127.0.0.1", port), Handler)


class Receiver(_Web):
    """Keeps the webhooks whose signature holds. `refuse` may give another status and headers."""

    def __init__(self, port=0):
        super().__init__(port)
        self.calls, self.jobs, self.refuse = [], {}, lambda path: None

    def answer(self, request, body):
        self.calls.append((request.path, request.headers.get("webhook-id")))
        job = Webhook(SECRET).verify(body, dict(request.headers))
        if refusal := self.refuse(request.path):
            return *refusal, b""
        self.jobs[job["id"]] = job
        return 204, {}, b""


class Bucket(_Web):
    """moto's S3 server with the bucket `jobs`. `fault(method, path)` may give an error status."""

    def __init__(self, processes):
        super().__init__()
        self.fault, self.refused, self._port = lambda method, path: None, 0, free_port()
        processes.start([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", self._port])
        self.direct = Client(self._port)
        eventually(lambda: self.direct.put("/jobs").is_success)

    @property
    def environment(self):
        return {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_ENDPOINT_URL": self.url,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def names(self, prefix=""):
        listing = self.direct.get("/jobs", params={"prefix": prefix, "max-keys": 10**6}).text
        return [piece.partition("</Key>")[0] for piece in listing.split("<Key>")[1:]]

    def answer(self, request, body):
        if status := self.fault(request.command, request.path):
            self.refused += 1
            code = {403: "AccessDenied", 500: "InternalError", 503: "ServiceUnavailable"}[status]
            error = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"
            if request.path.endswith("?delete"):  # S3 reports on each key, under a 200.
                return 200, {}, f"<DeleteResult>{error}</DeleteResult>".encode()
            return status, {}, error.encode()
        headers = {k: v for k, v in request.headers.items() if k.lower() != "expect"}
        connection = http.client.HTTPConnection("127.0.0.1", self._port)
        connection.request(request.command, request.path, body, headers)
        with connection.getresponse() as answer:
            kept = {k.lower(): v for k, v in answer.getheaders() if k.lower() != "connection"}
            return answer.status, kept, answer.read()


class Pair(_Serving):
    """A Valkey primary and its replica, behind an address that leads to the primary, as a DNS name
    would: the connections that exist stay where they are."""

    def __init__(self, processes):
        self._processes, self.ports, self.servers = processes, [free_port(), free_port()], {}
        self.start(self.ports[0])
        self.start(self.ports[1], "--replicaof", "127.0.0.1", self.ports[0])
        outer = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                with socket.create_connection(("127.0.0.1", outer.ports[0])) as far:
                    threading.Thread(target=_pump, args=[far, self.request], daemon=True).start()
                    _pump(self.request, far)

        self.server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)

    def start(self, port, *flags):
        listen = ["--bind", "127.0.0.1", "--port", str(port), "--repl-diskless-sync-delay", "0"]
        folder = self._processes.folder / f"valkey-{port}"
        self.servers[port] = self._processes.start([*valkey_command(folder, *listen), *flags])
        eventually(redis.Redis("127.0.0.1", port, retry=None).ping)

    def fail_over(self):
        primary, replica = (redis.Redis("127.0.0.1", port, retry=None) for port in self.ports)
        eventually(lambda: primary.info("replication").get("slave0", {}).get("state") == "online")
        primary.execute_command("FAILOVER")
        eventually(lambda: replica.role()[0] == b"master")
        self.ports.reverse()


def _pump(source, target):
    with suppress(OSError):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


class Machines:
    """Starts APIs and workers that share their settings, and nothing else."""

    def __init__(self, processes, environment=None, **settings):
        self._processes, self._environment = processes, environment or {}
        self.settings = {"artifact_url": processes.folder / "artifacts", "threads": 1} | settings
        if "redis_url" not in settings:
            self.valkey = processes.start_valkey(port := free_port())
            self.redis_port, self.settings["redis_url"] = port, f"redis://127.0.0.1:{port}/0"

    def start(self, *command, **settings):
        own = {"data_dir": self._processes.folder / f"part-{free_port()}"}
        environment = clean_environment(**own | self.settings | settings) | self._environment
        return self._processes.start([*SMOOTHSDP, *command], environment)

    def api(self, port=None, **settings):
        client = Client(port or free_port())
        client.process = self.start("api", "--port", client.base_url.port, **settings)
        eventually(lambda: client.get("/health/live"))
        return client

    def service(self):
        """A client of an API with one worker, which is its `worker`."""
        worker, client = self.start("worker"), self.api()
        client.worker = worker
        eventually(client.is_ready)
        return client


def metric(client, name):
    lines = client.get("/metrics").text.splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(f"smoothsdp_{name} "))


def ended(client, job_id, seconds=120):
    """The job, once it has ended, whatever fails meanwhile."""

    def look():
        with suppress(json.JSONDecodeError, httpx.TransportError):
            job = client.job(job_id, wait=10)
            return job.get("finished_at") and job

    return eventually(look, seconds)
