"""Serves the web page. Its files are read once, at the start, so that no request names a file."""

from pathlib import Path

from aiohttp import web

from corenet.control.routing import Call, Handler, Route

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


def _serving(content: bytes, media_type: str) -> Handler:
    async def get_page(call: Call) -> web.Response:
        """The web page."""
        headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "same-origin"}
        return web.Response(body=content, content_type=media_type, charset="utf-8", headers=headers)

    return get_page


def _route(file: Path) -> Route:
    path, media_type = "/" if file.name == "index.html" else f"/web/{file.name}", _MEDIA_TYPES[file.suffix]
    return Route("GET", path, _serving(file.read_bytes(), media_type), media_type, needs_token=False)


ROUTES = [_route(file) for file in sorted(Path(__file__).with_name("web").iterdir()) if file.suffix in _MEDIA_TYPES]
