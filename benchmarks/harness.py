"""What the benchmarks share."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from smoothsdp_service.supervisor import answers


def data_folder(name: str) -> Path:
    if not (root := os.environ.get("SMOOTHSDP_TEST_DATA")):
        print("Skipped: SMOOTHSDP_TEST_DATA does not name the folder of public test files.")
        sys.exit(0)
    return Path(root) / name


@contextmanager
def fresh_service(threads: int) -> Iterator[str]:
    """The URL of a `smoothsdp serve` on loopback, with one worker and an empty data folder."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    settings = {"SMOOTHSDP_THREADS": str(threads), "SMOOTHSDP_LOG_LEVEL": "warning"}
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--host", "127.0.0.1", "--port", str(port), "--data-dir", folder, "--workers", "1"]
        command = [sys.executable, "-m", "smoothsdp_service", "serve", *flags]
        server = subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.DEVNULL)
        try:
            while not answers(f"{url}/health/ready"):
                if server.poll() is not None:
                    sys.exit("the service did not start")
                time.sleep(0.1)
            yield url
        finally:
            server.terminate()
            server.wait()


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
