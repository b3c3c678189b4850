"""What the handlers do, whichever version of the protocol calls them."""

import asyncio
import json
import os
import time

from rrq.exc import RetryJob


def note(kind, job, ledger):
    """Appends to the test's ledger: see test/support/ledger-file.js."""
    entry = {"type": kind, "at": time.time() * 1000, "pid": os.getpid(), **job}
    with open(os.path.join(ledger, "ledger.jsonl"), "a") as file:
        file.write(json.dumps(entry) + "\n")


async def echo(job, *args, **kwargs):
    return {"job": job, "args": args, "kwargs": kwargs}


async def fail(job, message):
    raise ValueError(message)


async def retry_once(job, ledger, seconds):
    note("start", job, ledger)
    if job["attempt"] == 1:
        raise RetryJob("not yet", defer_seconds=seconds)
    return "done"


async def wait(job, ledger):
    note("start", job, ledger)
    try:
        while not os.path.exists(os.path.join(ledger, "gate.open")):
            await asyncio.sleep(0.02)
    except asyncio.CancelledError:
        note("abort", job, ledger)
        raise
    return job["attempt"]


async def block(job, ledger):
    note("start", job, ledger)
    time.sleep(60)


HANDLERS = [echo, fail, retry_once, wait, block]
