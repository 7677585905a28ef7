"""Work spread over the cores with threads.

Threads, because `sys.executable` inside QGIS may not be Python. numpy and our LAPACK calls release the GIL.
"""

from __future__ import annotations

import ctypes
import os
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, Callable, TypeVar

import numpy
import scipy
from numpy.linalg import _umath_linalg
from scipy.linalg import cython_blas

from .errors import GravigridError
from .progress import SILENT, Progress, worker

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_saved_threads: list[list[int]] = []


def worker_count() -> int:
    """Every core this process may use, unless GRAVIGRID_WORKERS says otherwise."""
    asked = os.environ.get("GRAVIGRID_WORKERS")
    if asked:
        if not asked.isdigit() or int(asked) < 1:
            raise GravigridError(f"GRAVIGRID_WORKERS is '{asked}'; set it to a whole number from 1.")
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    work: Callable[[Item], Result], items: Sequence[Item], progress: Progress = SILENT
) -> Generator[Result, None, None]:
    """Results in the order of the items, so that sums do not depend on the worker count."""
    workers = worker_count()
    pending: deque[Future[Result]] = deque()
    with _pool(workers) as pool:
        try:
            for index in range(len(items)):
                while len(pending) < 4 * workers and index + len(pending) < len(items):
                    pending.append(pool.submit(work, items[index + len(pending)]))
                progress(index / len(items))
                while not wait([pending[0]], timeout=0.1).done:
                    progress(index / len(items))
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def alongside(work: Callable[[Progress], Result]) -> Iterator[Callable[[Progress], Result]]:
    """Work that would keep only one core busy runs during the block, which gets a function that finishes it."""
    if worker_count() == 1:
        yield work
        return
    with _pool(1) as pool:
        future = pool.submit(work, SILENT)

        def finish(progress: Progress) -> Result:
            while not wait([future], timeout=0.1).done:
                progress(0)
            return future.result()

        yield finish


@contextmanager
def _pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Work that still runs when the block ends stops at its next checkpoint."""
    stop = threading.Event()
    with _single_threaded_blas(), ThreadPoolExecutor(workers, "gravigrid", setattr, (worker, "stop", stop)) as pool:
        try:
            yield pool
        finally:
            stop.set()


@contextmanager
def _single_threaded_blas() -> Iterator[None]:
    # The setting belongs to the process, so the last of several concurrent jobs restores it.
    controls = _blas_controls()
    with _lock:
        _saved_threads.append([get() for get, _ in controls])
        for _, put in controls:
            put(1)
    try:
        yield
    finally:
        with _lock:
            for (_, put), threads in zip(controls, _saved_threads.pop()):
                put(threads)


@cache
def _blas_controls() -> list[tuple[Any, Any]]:
    """Thread count getters and setters of the loaded BLAS. QGIS does not ship threadpoolctl."""
    paths = [_umath_linalg.__file__, cython_blas.__file__]
    # Windows does not look for a symbol in a library's dependencies, so name the wheels' own copies too.
    for package in (numpy, scipy):
        folder = Path(package.__file__).parent
        paths += [str(path) for path in folder.with_suffix(".libs").glob("*openblas*.dll")]
    names = [
        (f"{prefix}openblas_get_num_threads{suffix}", f"{prefix}openblas_set_num_threads{suffix}")
        for prefix, suffix in product(("", "scipy_"), ("", "64_"))
    ] + [("MKL_Get_Max_Threads", "MKL_Set_Num_Threads")]
    controls = []
    for path, (getter, setter) in product(paths, names):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(path)
            controls.append((getattr(library, getter), getattr(library, setter)))
    return controls
