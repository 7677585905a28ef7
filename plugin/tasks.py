"""Work in the background, with progress and cancel."""

from __future__ import annotations

import gc
import traceback
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsMessageLog, QgsTask
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core.base.errors import Cancelled, GravigridError, without_flags
from ..core.base.progress import Progress
from .translation import tr

# QGIS owns a task's C++ half only; the Python half must live until it has finished.
_running: set[QgsTask] = set()


def explain(error: Exception) -> str:
    return without_flags(problem_in(error))


def problem_in(error: Exception) -> str:
    """Plain words, with the flags of the options that they name. What is not meant for users goes to the log."""
    if isinstance(error, GravigridError):
        return str(error)
    if isinstance(error, MemoryError):
        return tr("Out of memory. Use the tiled solver or fewer stations.")
    details = "".join(traceback.format_exception(type(error), error, error.__traceback__))
    QgsMessageLog.logMessage(details, "Gravigrid", Qgis.MessageLevel.Critical)
    return tr("An unexpected error occurred: {error}. The Gravigrid tab of the log has the details.").format(
        error=error
    )


class _Task(QgsTask):
    advanced = pyqtSignal(int, str)

    def __init__(self, title: str, work: Callable[[Progress], Any], ended: Callable[[_Task], None]) -> None:
        super().__init__(
            f"Gravigrid: {title}", QgsTask.Flag.CanCancel | getattr(QgsTask.Flag, "Silent", QgsTask.Flag.CanCancel)
        )
        self._work: Any = work
        self._ended: Any = ended
        self._shown = -1, ""
        self.value: Any = None
        self.problem: str = ""
        self.stopped: bool = False

    def run(self) -> bool:
        try:
            self.value = self._work(Progress(self._report))
        except Cancelled:
            self.stopped = True
        except Exception as error:
            self.problem = problem_in(error)
        # A failure is ours to report; QGIS would add a notification of its own.
        return not self.stopped

    def finished(self, _: bool) -> None:
        self.stopped |= self.isCanceled()
        ended, self._work, self._ended = self._ended, None, None
        try:
            ended(self)
        finally:
            self.value = None
            _running.discard(self)

    def _report(self, fraction: float, stage: str) -> bool:
        shown = max(int(100 * fraction), self._shown[0]), stage
        if shown != self._shown:
            self._shown = shown
            self.setProgress(min(shown[0], 99))
            self.advanced.emit(*shown)
        return self.isCanceled()


class Runner(QObject):
    """Runs one task at a time. Starting another abandons the first, whose result is never delivered."""

    advanced = pyqtSignal(int, str)
    #: The same problem, with the flags that it names and without them.
    refused = pyqtSignal(str)
    failed = pyqtSignal(str)
    busy_changed = pyqtSignal(bool)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._task: _Task | None = None

    @property
    def busy(self) -> bool:
        return self._task is not None

    def start(
        self,
        title: str,
        work: Callable[[Progress], Any],
        deliver: Callable[[Any], object],
        clean_up: Callable[[], None] = lambda: None,
    ) -> None:
        """`work` runs in the background; `deliver` and then `clean_up`, which always runs, on the main thread."""

        def ended(task: _Task) -> None:
            current = task is self._task
            try:
                if current and task.problem and not task.stopped:
                    self._fail(task.problem)
                elif current and not task.stopped:
                    deliver(task.value)
            except Exception as error:
                self._fail(problem_in(error))
            finally:
                clean_up()
                if current and task is self._task:
                    self._task = None
                    self.busy_changed.emit(False)

        self.abandon()
        # Otherwise the task's thread might be the one to collect discarded widgets.
        gc.collect()
        self._task = _Task(title, work, ended)
        self._task.advanced.connect(self.advanced)
        _running.add(self._task)
        self.busy_changed.emit(True)
        QgsApplication.taskManager().addTask(self._task)

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def abandon(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            task.advanced.disconnect(self.advanced)
            task.cancel()
            self.busy_changed.emit(False)

    def _fail(self, problem: str) -> None:
        self.refused.emit(problem)
        self.failed.emit(without_flags(problem))
