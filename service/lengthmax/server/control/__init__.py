"""What Python answers: jobs, vocabularies, Stats, reflection, metrics and the playground.

`grpc.aio` and aiohttp listen on Unix sockets that only the worker's listener uses. A call has
been through its gate by the time that it gets here, so nothing here checks tokens or limits.
"""

from lengthmax.server.control.servers import routes, serving

__all__ = ["routes", "serving"]
