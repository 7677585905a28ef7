"""What a run can take over from the one before it."""

from __future__ import annotations

from dataclasses import dataclass

from ..planning.planned import Planned
from .solving import Solved


@dataclass(frozen=True)
class Earlier:
    solved: Solved

    def for_run(self, planned: Planned) -> Solved | None:
        """Its solution, if the new run would come to the very same: only what is written may differ."""
        before = self.solved.planned
        # The fingerprint is in `known`. It leaves out the stations' names, which the notes and the tables have.
        is_same = planned.known == before.known and planned.plan == before.plan
        if is_same and planned.start.reduction.given.equals(before.start.reduction.given):
            return Solved(planned, self.solved.solution)
        return None
