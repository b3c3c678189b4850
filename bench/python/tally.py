"""The handlers of the python-runner scenario. They count and time the runs of either side."""

import asyncio
import os
import time

from rrq.registry import Registry
from rrq.runner_settings import PythonRunnerSettings

WARM_UP, TOTAL = int(os.environ["BENCH_WARM_UP"]), int(os.environ["BENCH_TOTAL"])
runs = []
times = []


async def job(request):
    runs.append(request.params["n"])
    if len(runs) in (WARM_UP, TOTAL):
        times.append(time.perf_counter())


async def progress(request):
    """Answers after the last job, or when none has run for a while."""
    patience, seen = request.params["patienceMs"] / 1000, -1
    while seen < len(runs) < TOTAL:
        seen, deadline = len(runs), time.monotonic() + patience
        while len(runs) == seen and time.monotonic() < deadline:
            await asyncio.sleep(0.1)


async def report(request):
    if sorted(runs) != list(range(TOTAL)):
        raise ValueError(f"{TOTAL} jobs had {len(runs)} runs, and {len(set(runs))} of them ran")
    return times[1] - times[0]


registry = Registry()
for handler in (job, progress, report):
    registry.register(handler.__name__, handler)

settings = PythonRunnerSettings(registry=registry)
