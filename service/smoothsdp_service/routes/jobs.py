"""Following a job, and fetching its result."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import orjson
from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import StreamingResponse

from smoothsdp.arrays import Array, is_complex
from smoothsdp.result import Result
from smoothsdp_service.backend import TheBackend
from smoothsdp_service.errors import documented
from smoothsdp_service.routes.views import Job, TheRecord, WaitSeconds
from smoothsdp_worker.records import JobRecord

router = APIRouter(
    tags=["jobs"],
    responses=documented({404: "There is no such job.", 503: "A store is unavailable."}),
)

_NO_RESULT = documented({409: "The job has no result: it has not ended, or it failed."})
_BINARY = "application/octet-stream"
_NUMBERS_A_PIECE = 1 << 16


@router.get("/jobs/{id}")
async def get_job(record: TheRecord, backend: TheBackend, wait: WaitSeconds) -> Job:
    """The job's state and progress, and once it has ended, its result without the arrays."""
    return Job.of(await backend.waiter.until_ended(record, wait))


@router.get("/jobs/{id}/result", response_model=Result, responses=_NO_RESULT)
def get_result(record: TheRecord, backend: TheBackend) -> Response:
    """The whole result, Y included."""
    result = backend.artifacts.load_result(record.id, _result_name(record))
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
    file = backend.artifacts.open(record.id, _result_name(record))
    headers = {
        "Content-Length": str(file.seek(0, 2)),
        "Content-Disposition": f'attachment; filename="{record.id}.npz"',
    }
    return StreamingResponse(_file_pieces(file), headers=headers, media_type=_BINARY)


def _result_name(record: JobRecord) -> str:
    if record.result:
        return record.result
    if record.error:
        raise HTTPException(409, f"the job failed, and has no result: {record.error.message}")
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
