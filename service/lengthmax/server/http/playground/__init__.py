"""A page for trying vocabularies. It tokenizes through the same `/tokenize` as any client."""

import base64
import hashlib
from importlib.resources import files
from string import Template

from aiohttp import web
from google.protobuf.json_format import MessageToDict

from lengthmax.server.core import Core
from lengthmax.server.web import guarded


def routes(core: Core) -> list[web.RouteDef]:
    html, style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text(encoding="utf-8")
        for kind in ("html", "css", "js")
    )
    page = Template(html).substitute(style=style, script=script)
    # The browser runs this script and no other, and talks to this server and no other.
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    )

    async def show_page(request: web.Request) -> web.Response:
        headers = {"Content-Security-Policy": policy, "Cache-Control": "no-cache"}
        return web.Response(text=page, content_type="text/html", headers=headers)

    async def show_state(request: web.Request, body: bytes) -> web.Response:
        is_admin = core.guard.access.may_administer(request.headers.get("authorization", ""))
        stats = MessageToDict(
            await core.stats(for_admin=is_admin),
            True,  # Fields at their defaults too. Protobuf 4 has another name for it.
            preserving_proto_field_name=True,
        )
        return web.json_response({key: stats[key] for key in ("vocabularies", "jobs")})

    return [
        # The page holds no data, so it needs no token: it is where one gets typed in.
        web.get("/", show_page),
        web.get("/playground/state", guarded(core.guard, "http.playground", show_state)),
    ]


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
