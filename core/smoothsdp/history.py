"""The course of a solve, thinned so that a day of it takes a few hundred samples."""

from smoothsdp import clock
from smoothsdp.result import Sample
from smoothsdp.solver.control import Progress

_DENSE_SAMPLES = 40
_SPACING = 1.05


class History:
    def __init__(self, earlier_seconds: float = 0.0) -> None:
        self._began = clock.now() - earlier_seconds
        self._estimate: float | None = None
        self.samples: list[Sample] = []

    def note(self, progress: Progress) -> Sample | None:
        """The new sample, if this is worth one."""
        if progress.phase == "search":  # Its values are not the relaxation's.
            return None
        # The rounding reports the proven gap, which includes the proof's margin and so would jump.
        if progress.phase != "rounding" or self._estimate is None:
            self._estimate = progress.gap
        seconds = clock.now() - self._began
        if len(self.samples) >= _DENSE_SAMPLES and progress.phase != "rounding":
            last = self.samples[-1]
            if progress.rank == last.rank and seconds < _SPACING * last.seconds:
                return None
        self.samples.append(
            Sample(
                seconds=seconds,
                rank=progress.rank,
                objective=progress.objective,
                gradient_norm=progress.gradient_norm,
                gap=self._estimate,
            )
        )
        return self.samples[-1]
