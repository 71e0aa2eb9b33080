"""Batches of work on threads or on a dask cluster. Results come back in order."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from boundkit.engine.store import Store
from boundkit.errors import BoundkitError, InputError, quoted
from boundkit.model.numbers import Floats

# Yields its share of progress often, so that it can be stopped, and returns its result.
Work = Generator[float, None, Floats]
Task = Callable[[], Work]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def finish(task: Task, report: Callable[[float], Any] = float) -> Floats:
    work = task()
    while True:
        try:
            report(next(work))
        except StopIteration as end:
            return end.value


def progress_bar(label: str, total: float, shown: bool = True) -> Any:
    """Appears after a second, on a terminal or in a notebook."""
    watched = shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    layout = "{desc} {percentage:3.0f}% |{bar}| {remaining} left"
    return tqdm(
        desc=label,
        total=total,
        bar_format=layout,
        delay=1,
        leave=False,
        disable=not watched,
        smoothing=0.05,
    )


@dataclass(frozen=True)
class Runner:
    workers: int = 1
    client: Any = None
    store: Store | None = None
    progress: bool = True

    def run(self, tasks: Iterable[tuple[str, Task]], count: int, label: str) -> Iterator[Floats]:
        """Each task has a key, under which the store keeps its result."""
        stopping, counting = threading.Event(), threading.Lock()
        bar = progress_bar(label, count, self.progress)
        pool = ThreadPoolExecutor(self.workers)
        ahead = 2 * (max(sum(self.client.nthreads().values()), 1) if self.client else self.workers)
        waiting: deque[tuple[str, Any]] = deque()

        def report(share: float) -> None:
            if stopping.is_set():
                raise KeyboardInterrupt
            with counting:
                bar.update(min(share, count - bar.n))

        def collect() -> Floats:
            key, future = waiting[0]
            result = _result(future)
            waiting.popleft()
            report(float(self.client is not None))
            if self.store:
                self.store.write(key, result)
            return result

        try:
            for key, task in tasks:
                if self.store and (stored := self.store.read(key)) is not None:
                    while waiting:
                        yield collect()
                    count = bar.total = count - 1
                    yield stored
                elif self.client:
                    waiting.append((key, self.client.submit(finish, task, pure=False)))
                else:
                    waiting.append((key, pool.submit(finish, task, report)))
                if len(waiting) > ahead:
                    yield collect()
            while waiting:
                yield collect()
        finally:
            stopping.set()
            for _, future in waiting:
                future.cancel()
            pool.shutdown(wait=False)
            bar.close()


def _result(future: Any) -> Floats:
    try:
        return future.result()
    except Exception as error:
        if type(error).__module__.startswith("distributed"):
            raise BoundkitError(f"the cluster lost a batch ({quoted(error)}); run again") from None
        raise


@contextmanager
def connected(cluster: Any) -> Iterator[Any]:
    """A dask Client for an address. A Client, or None, is passed through."""
    if not isinstance(cluster, str):
        if cluster is not None and not hasattr(cluster, "nthreads"):
            raise InputError("must be a scheduler's address or a dask Client", "cluster")
        yield cluster
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "needs dask; install boundkit with its extra, [cluster]", "cluster"
        ) from None
    try:
        client = Client(cluster, timeout=5, set_as_default=False)
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"no dask scheduler answers at {quoted(cluster)}; check the address", "cluster"
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(
                "the scheduler has no workers; start one with `dask worker`", "cluster"
            )
        yield client
