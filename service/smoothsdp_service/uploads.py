"""A request's body, received without holding a large one in memory."""

import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from python_multipart.multipart import parse_options_header

from smoothsdp.errors import quoted

_IN_MEMORY_BYTES = 1 << 20


@dataclass(frozen=True)
class Body:
    content: bytes | Path
    boundary: bytes | None
    """That of a multipart form; None for JSON."""

    def read(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else self.content.read_bytes()


@asynccontextmanager
async def receive(request: Request, max_bytes: int) -> AsyncIterator[Body]:
    """The body: in memory if it is small, else in a file that lasts as long as the block."""
    boundary = _boundary(request.headers.get("content-type", ""))
    _check_size(int(request.headers.get("content-length", 0)), max_bytes)
    with ExitStack() as stack:
        pending, size, file = bytearray(), 0, None
        async for chunk in request.stream():
            size += len(chunk)
            _check_size(size, max_bytes)
            pending += chunk
            if len(pending) > _IN_MEMORY_BYTES:
                file = file or stack.enter_context(tempfile.NamedTemporaryFile(prefix="smoothsdp-"))
                await run_in_threadpool(file.write, pending)
                pending.clear()
        if file is None:
            yield Body(bytes(pending), boundary)
        else:
            await run_in_threadpool(file.write, pending)
            file.flush()
            yield Body(Path(file.name), boundary)


def _boundary(content_type: str) -> bytes | None:
    media_type, parameters = parse_options_header(content_type)
    media_type = media_type.lower()
    if media_type == b"application/json" or media_type.endswith(b"+json"):
        return None
    if media_type != b"multipart/form-data":
        raise HTTPException(
            415,
            f"the Content-Type is {quoted(content_type) if content_type else 'missing'}; send "
            "application/json (curl --json) or multipart/form-data (curl -F)",
        )
    if not parameters.get(b"boundary"):
        raise HTTPException(
            400, "the multipart Content-Type has no boundary; let your client set the header itself"
        )
    return parameters[b"boundary"]


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise HTTPException(
            413,
            f"the body is above the limit of {max_bytes} bytes; send the file gzipped, "
            "or raise SMOOTHSDP_MAX_BODY_BYTES",
        )
