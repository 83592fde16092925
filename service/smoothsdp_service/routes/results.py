"""Fetching a job's result."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import StreamingResponse

from smoothsdp.exports import csv_pieces, json_pieces
from smoothsdp.jobs import JobState
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.result import Result
from smoothsdp.trajectories import g2o_pieces, tum_pieces
from smoothsdp_service.auth import UNAUTHORIZED
from smoothsdp_service.backend import Backend, TheBackend
from smoothsdp_service.errors import documented
from smoothsdp_service.routes.views import NO_JOB, TheRecord, found
from smoothsdp_worker.records import JobRecord

router = APIRouter(
    tags=["jobs"], responses=UNAUTHORIZED | NO_JOB | documented({503: "A store is unavailable."})
)

_NO_RESULT = documented(
    {409: "The job has no result: it has not ended, it failed, or it never started."}
)
_OF_POSES = {
    200: {"content": {"text/plain": {"schema": {"type": "string"}}}},
    **documented({409: "The job is no `pose_graph`, or it has no result."}),
}
_BINARY = "application/octet-stream"


@router.get("/jobs/{id}/result", response_model=Result, responses=_NO_RESULT)
def get_result(record: TheRecord, backend: TheBackend) -> Response:
    """The whole result, Y included."""
    with stored_result(record, backend) as name:
        result = backend.artifacts.load_result(record.id, name)
    return StreamingResponse(json_pieces(result), media_type="application/json")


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


@router.get(
    "/jobs/{id}/answer.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}, **_NO_RESULT},
)
def get_answer_csv(record: TheRecord, backend: TheBackend) -> Response:
    """The rounding as a table, a row for each node or entry; Y, where there is no rounding."""
    with_Y = not (record.summary and record.summary.rounding)
    with stored_result(record, backend) as name:
        result = backend.artifacts.load_result(record.id, name, with_Y=with_Y)
    headers = {"Content-Disposition": f'attachment; filename="{record.id}.csv"'}
    return StreamingResponse(csv_pieces(result), headers=headers, media_type="text/csv")


@router.get("/jobs/{id}/answer.g2o", response_class=Response, responses=_OF_POSES)
def get_answer_g2o(record: TheRecord, backend: TheBackend) -> Response:
    """For a `pose_graph`: the graph with its solved vertices, and its outliers as comments."""
    with _stored_poses(record, backend) as result:
        problem = backend.artifacts.load_problem(record.id)
    assert isinstance(problem, PoseGraph)
    return _text_file(g2o_pieces(problem, result), f"{record.id}.g2o")


@router.get("/jobs/{id}/answer.tum", response_class=Response, responses=_OF_POSES)
def get_answer_tum(record: TheRecord, backend: TheBackend) -> Response:
    """For a `pose_graph`: a line `id x y z qx qy qz qw` for each pose."""
    with _stored_poses(record, backend) as result:
        return _text_file(tum_pieces(result), f"{record.id}.tum")


@contextmanager
def _stored_poses(record: JobRecord, backend: Backend) -> Iterator[Result]:
    if record.kind != "pose_graph":
        raise HTTPException(
            409,
            f"only a pose_graph has poses, and this job's kind is {record.kind}; see answer.csv",
        )
    with stored_result(record, backend) as name:
        yield backend.artifacts.load_result(record.id, name, with_Y=False)


def _text_file(pieces: Iterator[bytes], name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(pieces, headers=headers, media_type="text/plain")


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


def _file_pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(1 << 20):
            yield piece
