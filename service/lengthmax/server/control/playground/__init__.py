"""A page for trying vocabularies. It tokenizes through the same `/tokenize` as any client."""

import base64
import hashlib
import logging
from importlib.resources import files
from string import Template

from aiohttp import web
from google.protobuf.json_format import MessageToDict

from lengthmax.server.control.stats import StatsHandlers
from lengthmax.server.listener import ADMIN_HEADER
from lengthmax.server.statuses import status_of

# The page holds no data, so it needs no token: it is where one gets typed in.
PAGE_PATH = "/"
STATE_PATH = "/playground/state"
STATE_LABEL = "http.playground"
SCRIPTS = ("spelling.js", "chat.js", "page.js")

log = logging.getLogger(__name__)


def routes(handlers: StatsHandlers) -> list[web.RouteDef]:
    style, script = _read("page.css"), "\n".join(map(_read, SCRIPTS))
    page = Template(_read("page.html")).substitute(style=style, script=script)
    # The browser runs this script and no other, and talks to this server and no other.
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    )

    async def show_page(request: web.Request) -> web.Response:
        headers = {"Content-Security-Policy": policy, "Cache-Control": "no-cache"}
        return web.Response(text=page, content_type="text/html", headers=headers)

    async def show_state(request: web.Request) -> web.Response:
        try:
            message = await handlers.stats(for_admin=ADMIN_HEADER in request.headers)
        except Exception as error:
            # Send only the status. The listener counts the error and writes the response's body, as
            # it does for its own errors.
            return web.Response(headers=status_of(error, log, method=STATE_LABEL).as_headers())
        stats = MessageToDict(
            message,
            True,  # Fields at their defaults too. Protobuf 4 has another name for it.
            preserving_proto_field_name=True,
        )
        return web.json_response({key: stats[key] for key in ("vocabularies", "jobs")})

    return [web.get(PAGE_PATH, show_page), web.get(STATE_PATH, show_state)]


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
