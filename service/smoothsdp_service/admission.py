"""From the bytes of a request to a stored problem."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Source
from smoothsdp.formats.text import json_text
from smoothsdp.inputs.reading import Reading
from smoothsdp.limits import Limits
from smoothsdp.problems import read_request
from smoothsdp.result import Description, Notice, Result
from smoothsdp_service.forms import read_form
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.jobs import JobStore
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.webhooks.addresses import checked_url


@dataclass(frozen=True)
class Errand:
    """What to do with a body."""

    owner: str
    boundary: bytes | None
    """That of a multipart form; None for JSON."""
    job_id: str | None = None
    """Where to store the problem, if anywhere."""
    fingerprints: bool = False
    validates: bool = True


@dataclass(frozen=True)
class Admitted:
    description: Description | None
    fingerprint: str
    webhook: str | None = None


def admit(body: IO[bytes], errand: Errand, settings: Settings, limits: Limits) -> Admitted:
    reading = Reading(limits=limits, opens_paths=False)
    reading.find_solution = partial(_find_solution, settings, limits, errand.owner)
    files: dict[str, bytes] = {}
    if errand.boundary:
        request, files, reading.upload_names = read_form(body, errand.boundary, limits)
    elif (data := body.read()).strip():
        source = Source(data, limits)
        request = json_text.read(source).value
        reading.warnings += [Notice(code=k, message=text) for k, text in source.warnings.items()]
    else:
        raise InvalidProblem("the body is empty; send a JSON object, as in /docs")
    fingerprint = _fingerprint(request, files) if errand.fingerprints else ""
    if not errand.validates:
        return Admitted(None, fingerprint)
    reading.files = files
    webhook = request.pop("webhook", None) if isinstance(request, dict) else None
    if webhook is not None:
        checked_url(webhook, settings.webhook_hosts)
    problem = read_request(request, reading)
    if errand.job_id:
        ArtifactStore.of(settings, for_new_jobs=True).save_problem(errand.job_id, problem)
    return Admitted(problem.describe(), fingerprint, webhook)


def _fingerprint(request: Any, files: Mapping[str, bytes]) -> str:
    """Neither the order of fields counts, nor a form's boundary, which is new each time."""
    digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    return hashlib.sha256(json.dumps([request, digests], sort_keys=True).encode()).hexdigest()


def _find_solution(settings: Settings, limits: Limits, owner: str, job_id: str) -> Result:
    """The result of a job. Its point is copied into the new problem, which so outlives that job."""
    jobs = JobStore(settings)
    with jobs.redis:
        record = jobs.get(job_id, owner) if job_id.isascii() else None
    if record is None:
        raise InvalidProblem(f"there is no job {quoted(job_id)}")
    if record.result is None or record.summary is None:
        raise InvalidProblem(f"that job is {record.state}, and has no result to start from")
    limits.expect(8 * record.summary.theory.m * record.summary.rank)
    return ArtifactStore.of(settings).load_result(record.id, record.result)
