"""A connection to a TroupeMQ frame server. docs/runner-protocol.md describes the frames."""

import asyncio
import json
import os
import struct


class Connection:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.silence_seconds = 10

    def send(self, kind, **payload):
        body = json.dumps({"type": kind, "payload": payload}, allow_nan=False).encode()
        self.writer.write(struct.pack(">I", len(body)) + body)

    async def receive(self):
        """The next frame's type and payload. Pings are answered on the way."""
        while True:
            frame = await asyncio.wait_for(self._read(), self.silence_seconds)
            if frame["type"] != "ping":
                return frame["type"], frame["payload"]
            self.send("pong", **frame["payload"])

    async def _read(self):
        (size,) = struct.unpack(">I", await self.reader.readexactly(4))
        return json.loads(await self.reader.readexactly(size))

    async def close(self):
        self.writer.close()
        await self.writer.wait_closed()


async def connect(address, **hello):
    """Says hello to the server at "host:port". With no `runner`, the connection only adds jobs."""
    host, port = address.rsplit(":", 1)
    server = Connection(*await asyncio.open_connection(host, int(port)))
    server.send("hello", protocol_version="2", token=os.environ["TROUPE_RUNNER_TOKEN"], **hello)
    kind, payload = await server.receive()
    if kind == "refused":
        raise SystemExit(f"Refused: {payload['reason']}")
    server.silence_seconds = payload["heartbeat_timeout_ms"] / 1000
    return server
