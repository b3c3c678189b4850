"""Adds a job, and prints its id. Usage: producer.py HOST:PORT QUEUE NAME JSON"""

import asyncio
import json
import sys

from frames import connect


async def main(address, queue, name, data):
    server = await connect(address)
    server.send("enqueue", request_id="1", queue=queue, name=name, data=json.loads(data))
    _, reply = await server.receive()
    await server.close()
    if reply.get("error"):
        sys.exit(f"Not added: {reply['error']['message']}")
    print(reply["job_id"])


asyncio.run(main(*sys.argv[1:]))
