"""The one progress-and-cancel callback that long work takes."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Callable, TypeVar

from .errors import Cancelled

Item = TypeVar("Item")

#: In a pool's thread, `stop` is the event that is set when nobody waits for its result any more.
worker = threading.local()


def checkpoint() -> None:
    """End work that has no progress to report if its job was cancelled."""
    if hasattr(worker, "stop") and worker.stop.is_set():
        raise Cancelled
    if last := getattr(worker, "last", None):
        callback, fraction, stage, when = last
        if time.monotonic() - when > 0.1:
            Progress(callback, fraction, fraction, stage).report(0)


@contextmanager
def watched() -> Iterator[None]:
    """In the block, a checkpoint of this thread repeats the last report of progress, to learn of a cancel."""
    worker.last = None
    try:
        yield
    finally:
        vars(worker).pop("last", None)


@dataclass(frozen=True)
class Progress:
    """Reports to `callback(fraction, stage)`; a callback that returns True cancels the work.

    The callback may be called from any thread.
    """

    callback: Callable[[float, str], bool | None] | None = None
    start: float = 0.0
    end: float = 1.0
    stage: str = ""

    def __call__(self, fraction: float) -> None:
        self.report(fraction)
        checkpoint()

    def report(self, fraction: float) -> None:
        if not self.callback:
            return
        if hasattr(worker, "last"):
            worker.last = self.callback, self._overall(fraction), self.stage, time.monotonic()
        if self.callback(self._overall(fraction), self.stage):
            raise Cancelled

    def part(self, start: float, end: float, stage: str = "") -> Progress:
        """The progress of a step that takes up the given share of this one."""
        step = replace(self, start=self._overall(start), end=self._overall(end), stage=stage or self.stage)
        step(0.0)
        return step

    def share(self, index: int, count: int, stage: str = "") -> Progress:
        """The progress of one of `count` equal steps."""
        return self.part(index / count, (index + 1) / count, stage)

    def each(self, items: Sequence[Item]) -> Iterator[Item]:
        for index, item in enumerate(items):
            self(index / len(items))
            yield item

    def _overall(self, fraction: float) -> float:
        return self.start + (self.end - self.start) * fraction


SILENT = Progress()
