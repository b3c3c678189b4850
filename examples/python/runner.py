"""Runs jobs for the inbound runner "python". Usage: runner.py HOST:PORT"""

import asyncio
import signal
import sys
import traceback

from frames import connect


async def word_count(text):
    return {"words": len(text.split())}


async def nap(seconds):
    print("Napping", flush=True)
    await asyncio.sleep(seconds)
    return "rested"


# They share the event loop with the pings, so blocking work belongs in asyncio.to_thread().
HANDLERS = {"word_count": word_count, "nap": nap}


def start(server, request):
    """Starts a job. However it ends, the request gets exactly one response."""
    ids = {"request_id": request["request_id"], "job_id": request["job_id"]}

    def fail(kind, message, **details):
        error = {"type": kind, "message": message, "details": details}
        server.send("response", **ids, status="error", error=error)

    def respond(task):
        try:
            server.send("response", **ids, status="success", result=task.result())
        except asyncio.CancelledError:
            print("Cancelled", flush=True)
            fail("cancelled", "The job was cancelled")
        except Exception as error:
            fail(type(error).__name__, str(error), traceback=traceback.format_exc())

    async def run():
        return await handler(**request["params"])

    handler = HANDLERS.get(request["function_name"])
    if handler is None:
        return fail("handler_not_found", f"No handler is named {request['function_name']!r}")
    task = asyncio.create_task(run())
    task.add_done_callback(respond)
    return task


async def main(address):
    server = await connect(address, runner="python", max_in_flight=16)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, server.send, "drain")
    tasks = {}
    while True:
        kind, payload = await server.receive()
        tasks = {key: task for key, task in tasks.items() if task and not task.done()}
        if kind == "request":
            tasks[payload["request_id"]] = start(server, payload)
        elif kind == "cancel" and payload["request_id"] in tasks:
            tasks[payload["request_id"]].cancel()
        elif kind == "drained":
            return await server.close()


try:
    asyncio.run(main(sys.argv[1]))
except (EOFError, OSError, asyncio.TimeoutError) as error:
    # The jobs end with this process and run again elsewhere. Have a supervisor start it again.
    sys.exit(f"No connection to the frame server: {error!r}")
