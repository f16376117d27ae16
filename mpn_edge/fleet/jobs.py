"""Runs one job for each plant, on this machine's cores or on a Dask cluster. A plant's failure is its own."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from joblib import Parallel, delayed

from mpn_edge.data.load import plant_numbers
from mpn_edge.data.request import DataRequest
from mpn_edge.display import progress
from mpn_runtime.errors import MpnError, reason_of, require_extra

T = TypeVar("T")


@dataclass(frozen=True)
class JobResult(Generic[T]):
    """The result of one plant's job, or its error."""

    plant: str
    result: T | None = None
    error: str = ""


def for_each_plant(
    job: Callable[[DataRequest], T], request: DataRequest, jobs: int | None, scheduler: str | None
) -> Iterator[JobResult[T]]:
    """In the order in which they finish."""
    data = request.data and request.data.resolve()  # workers have their own working directory
    requests = [replace(request, plant=str(number), data=data) for number in plant_numbers(request)]
    outcomes = _on_cluster(job, requests, scheduler) if scheduler else _on_this_machine(job, requests, jobs)
    for done, outcome in enumerate(outcomes, 1):
        state = f"failed: {outcome.error}" if outcome.error else "done"
        progress.say(f"[{done}/{len(requests)}] plant {outcome.plant} {state}")
        yield outcome


def _attempt(job: Callable[[DataRequest], T], request: DataRequest) -> JobResult[T]:
    progress.set_quiet(True)
    try:
        return JobResult(str(request.plant), job(request))
    except Exception as error:
        cause = str(error) if isinstance(error, MpnError) else f"{type(error).__name__}: {reason_of(error)}"
        return JobResult(str(request.plant), error=cause)
    finally:
        progress.set_quiet(False)


def _on_this_machine(
    job: Callable[[DataRequest], T], requests: Sequence[DataRequest], jobs: int | None
) -> Iterator[JobResult[T]]:
    waiting = {str(request.plant): request for request in requests}
    workers = min(jobs or os.cpu_count() or 1, len(requests))
    try:
        for outcome in Parallel(workers, return_as="generator_unordered")(delayed(_attempt)(job, r) for r in requests):
            del waiting[outcome.plant]
            yield outcome
    except BrokenExecutor:
        # A killed worker takes the pool with it. One at a time, the plant that caused it fails alone.
        for plant, request in waiting.items():
            try:
                yield from Parallel(2)([delayed(_attempt)(job, request)])
            except BrokenExecutor:
                yield JobResult(plant, error="its process was killed, perhaps for lack of memory")


def _on_cluster(
    job: Callable[[DataRequest], T], requests: Sequence[DataRequest], address: str
) -> Iterator[JobResult[T]]:
    require_extra("cluster")
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise MpnError(f"cannot reach a Dask scheduler at {address}: {reason_of(error)}. Is it running?") from error
    with client:
        threads = client.nthreads()
        if not threads:
            progress.say(f"waiting for a worker to join {address}")
        elif max(threads.values()) > 1:
            progress.say("note: start workers with --nthreads 1, or plants share a random generator and seeds differ")
        plants = {client.submit(_attempt, job, request, pure=False): str(request.plant) for request in requests}
        for future in as_completed(plants):
            try:
                yield future.result()
            except Exception as error:
                yield JobResult(plants[future], error=f"the cluster lost it: {reason_of(error)[:200]}")
