"""Fetching a job's result."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import orjson
from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import StreamingResponse

from smoothsdp.arrays import Array, is_complex
from smoothsdp.result import Result
from smoothsdp_service.auth import UNAUTHORIZED
from smoothsdp_service.backend import Backend, TheBackend
from smoothsdp_service.errors import documented
from smoothsdp_service.routes.views import NO_JOB, TheRecord, found
from smoothsdp_worker.records import JobRecord, JobState

router = APIRouter(
    tags=["jobs"], responses=UNAUTHORIZED | NO_JOB | documented({503: "A store is unavailable."})
)

_NO_RESULT = documented(
    {409: "The job has no result: it has not ended, it failed, or it never started."}
)
_BINARY = "application/octet-stream"
_NUMBERS_A_PIECE = 1 << 16


@router.get("/jobs/{id}/result", response_model=Result, responses=_NO_RESULT)
def get_result(record: TheRecord, backend: TheBackend) -> Response:
    """The whole result, Y included."""
    with stored_result(record, backend) as name:
        result = backend.artifacts.load_result(record.id, name)
    return StreamingResponse(_json_pieces(result), media_type="application/json")


@router.get(
    "/jobs/{id}/result.npz",
    response_class=Response,
    responses={
        200: {"content": {_BINARY: {"schema": {"type": "string", "format": "binary"}}}},
        **_NO_RESULT,
    },
)
def get_result_npz(record: TheRecord, backend: TheBackend) -> Response:
    """The whole result for `numpy.load`, with the arrays `Y` and `multipliers` among the rest."""
    with stored_result(record, backend) as name:
        file = backend.artifacts.open(record.id, name)
    headers = {
        "Content-Length": str(file.seek(0, 2)),
        "Content-Disposition": f'attachment; filename="{record.id}.npz"',
    }
    return StreamingResponse(_file_pieces(file), headers=headers, media_type=_BINARY)


@contextmanager
def stored_result(record: JobRecord, backend: Backend) -> Iterator[str]:
    """The name of the job's result, for reading it."""
    try:
        yield _result_name(record)
    except FileNotFoundError:  # The job may have been deleted just now.
        found(backend.jobs.get(record.id, record.owner), record.id)
        raise


def _result_name(record: JobRecord) -> str:
    if record.result:
        return record.result
    if record.error:
        raise HTTPException(409, f"the job failed, and has no result: {record.error.message}")
    if record.state == JobState.CANCELLED:
        raise HTTPException(409, "the job was cancelled before it had an iterate to keep")
    raise HTTPException(
        409,
        f"the job is {record.state}, and has no result yet; "
        f"GET /jobs/{record.id} with 'Prefer: wait=30' waits for it",
    )


def _json_pieces(result: Result) -> Iterator[bytes]:
    """Y goes out some rows at a time, so that a large one never holds up other requests."""
    fields = result.to_dict()
    Y = fields.pop("Y")
    yield _dump(fields)[:-1] + b',"Y":'
    if is_complex(Y):
        yield b'{"real":'
        yield from _rows(Y.real)
        yield b',"imag":'
        yield from _rows(Y.imag)
        yield b"}"
    else:
        yield from _rows(Y)
    yield b"}"


def _rows(Y: Array) -> Iterator[bytes]:
    yield b"["
    step = max(1, _NUMBERS_A_PIECE // Y.shape[1])
    for start in range(0, len(Y), step):
        yield b"," * bool(start) + _dump(Y[start : start + step])[1:-1]
    yield b"]"


def _dump(value: Any) -> bytes:
    return orjson.dumps(_split(value), _plain, orjson.OPT_SERIALIZE_NUMPY)


def _split(value: Any) -> Any:
    """The value with each complex array as {"real", "imag"}."""
    if isinstance(value, dict):
        return {key: _split(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and is_complex(value):
        return {"real": value.real, "imag": value.imag}
    return value


def _plain(array: Array) -> Any:
    """An array in a form that orjson takes."""
    return array.tolist() if array.flags.c_contiguous else np.ascontiguousarray(array)


def _file_pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(1 << 20):
            yield piece
