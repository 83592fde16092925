"""Problems, checkpoints, parcels and results, as files in their job's folder."""

from typing import Any

from smoothsdp import archive
from smoothsdp.inputs.reading import Reading
from smoothsdp.limits import Limits
from smoothsdp.problems import from_document
from smoothsdp.problems.base import Problem
from smoothsdp.result import Result
from smoothsdp.solver.control import Checkpoint, Iterate, Parcel
from smoothsdp_worker.disk import Reserve
from smoothsdp_worker.folders import Folders, as_os_error
from smoothsdp_worker.records import PROBLEM
from smoothsdp_worker.settings import Settings

# A problem that was accepted opens whatever the limits are by then.
_NO_LIMITS = Limits(max_n=2**31 - 1, max_unpacked_bytes=2**62, max_nonzeros=2**62)


class ArtifactStore(Folders):
    """Each attempt has names of its own, so that none overwrites what another wrote."""

    @classmethod
    def of(cls, settings: Settings, *, for_new_jobs: bool = False) -> "ArtifactStore":
        reserve = Reserve(settings.disk_reserve_bytes, for_new_jobs)
        return cls(settings.artifact_root, settings.data_dir, reserve)

    def save_problem(self, job_id: str, problem: Problem) -> None:
        with self.writing(job_id, PROBLEM) as file:
            archive.write(file, "problem", problem.to_document(), {})

    def load_problem(self, job_id: str) -> Problem:
        document = self._read(job_id, PROBLEM, "problem")
        return from_document(document, Reading(limits=_NO_LIMITS, opens_paths=False))

    def save_checkpoint(self, job_id: str, token: str, checkpoint: Checkpoint) -> str:
        name = f"checkpoint-{token}.npz"
        iterate = dict(vars(checkpoint.iterate))
        pack = iterate.pop("search")
        content = {"iterate": iterate, "seconds": checkpoint.seconds, "search": pack and pack()}
        with self.writing(job_id, name) as file:
            archive.write(file, "checkpoint", content, {})
        return name

    def load_checkpoint(self, job_id: str, name: str) -> Checkpoint:
        content = self._read(job_id, name, "checkpoint")
        search = (lambda: content["search"]) if content.get("search") else None
        return Checkpoint(Iterate(**content["iterate"], search=search), content["seconds"])

    def save_parcel(self, job_id: str, name: str, parcel: Parcel) -> None:
        with self.writing(job_id, name, is_fleeting=True) as file:
            archive.write(file, "parcel", parcel, {})

    def load_parcel(self, job_id: str, name: str) -> Parcel:
        return self._read(job_id, name, "parcel")

    def save_result(self, job_id: str, token: str, result: Result) -> str:
        name = f"result-{token}.npz"
        with self.writing(job_id, name) as file:
            result.save(file)
        return name

    def load_result(self, job_id: str, name: str, *, with_Y: bool = True) -> Result:
        """Without the large arrays of a search's tree, which only the file itself gives."""
        without = ("y", "cuts", "cut_multipliers", *(() if with_Y else ("Y",)))
        return Result.model_validate(self._read(job_id, name, "result", without))

    def _read(
        self, job_id: str, name: str, holds: str, without: tuple[str, ...] = ()
    ) -> dict[str, Any]:
        with self.open(job_id, name) as file, as_os_error():
            return archive.read(file, holds, without)
