"""What the report of one job shows."""

from typing import Any

from smoothsdp.exports import answer_head
from smoothsdp.jobs import Job, JobState
from smoothsdp.result import Sample, SearchSample
from smoothsdp.verdict import beyond, number, verdict
from smoothsdp_service.backend import Backend
from smoothsdp_service.pages import figures
from smoothsdp_service.pages.searches import closing
from smoothsdp_service.routes.results import stored_result
from smoothsdp_service.routes.views import shown
from smoothsdp_worker.records import PROBLEM, JobRecord

# A larger problem or Y is not loaded for a page.
_MOST_BYTES = 16 << 20
# The columns hold a node and its 3×3 matrix.
_ROWS, _COLUMNS = 10, 10


def headline(job: Job) -> str:
    if job.summary:
        return verdict(job.summary)
    if job.error:
        return f"The job failed: {job.error.message}."
    if job.state == JobState.CANCELLED:
        return "The job was cancelled before it had anything to keep."
    if job.state == JobState.QUEUED:
        return "The job is waiting for a worker."
    if not job.progress or (value := job.progress.objective) is None:
        return "The job is starting."
    if (bound := job.progress.bound) is not None:
        limit = beyond(bound, value)
        return f"The best answer so far is {number(value)}; none is better than {limit}."
    return f"The objective is {value:.7g} so far; nothing is proven yet."


def report(record: JobRecord, backend: Backend) -> dict[str, Any]:
    """The values for the template."""
    if not record.summary:
        history = backend.jobs.history(record.id)
        courses = [
            closing([each for each in history if isinstance(each, SearchSample)]),
            figures.convergence([each for each in history if isinstance(each, Sample)]),
        ]
        return {"job": shown(record), "figures": [figure for figure in courses if figure]}
    problem, artifacts = None, backend.artifacts
    with stored_result(record, backend) as name:
        with_Y = not record.summary.rounding and _is_small(backend, record.id, name)
        result = artifacts.load_result(record.id, name, with_Y=with_Y)
        answer = result.rounding
        has_graph = answer and (answer.assignment is not None or answer.translations is not None)
        if has_graph and _is_small(backend, record.id, PROBLEM):
            problem = artifacts.load_problem(record.id)
    drawn = [
        figures.picture(result, problem),
        figures.convergence(result.stats.history, result.certificate.relative_gap),
        figures.spectrum(result.theory.singular_values, result.theory.numerical_rank),
    ]
    return {
        "job": shown(record),
        "closing": closing(result.search.history) if result.search else None,
        "figures": [figure for figure in drawn if figure],
        "head": answer_head(result, _ROWS, _COLUMNS) if result.rounding else None,
    }


def _is_small(backend: Backend, job_id: str, name: str) -> bool:
    with backend.artifacts.open(job_id, name) as file:
        return file.seek(0, 2) <= _MOST_BYTES
