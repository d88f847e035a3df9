"""Requests to the control API, with the standard library alone."""

import json
import re
from collections.abc import Iterator, Mapping
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlencode, urlsplit

from corenet.errors import ApiError
from corenet.runtime.text import printable

_TIMEOUT = 120  # seconds
_ACTION_TIMEOUT = 7_500  # an action waits for a silent gateway as long as the profile says, which is less
_SLOWEST_READING = 100_000  # octets a second, in which a busy core checks a large body
_SPECIAL_IN_YAML = re.compile(r"[\x7f-\xa0\u2028\u2029\ufeff\ufffe\uffff]")  # as which the core reads JSON


class Api:
    """The HTTP API of one core. Its methods raise ApiError if the core refuses or does not answer."""

    def __init__(self, url: str, token: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._token = token
        try:
            self._parts = urlsplit(self.url)
            self.host, self._port = self._parts.hostname or "", self._parts.port
        except ValueError:
            self.host = ""
        if not self.host or self._parts.scheme not in ("http", "https"):
            raise ApiError(f"{printable(url)} is not an HTTP URL; write it like http://127.0.0.1:8080")

    def call(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        """Makes a request, and returns the decoded answer. A body that is not bytes is sent as JSON."""
        data = body if body is None or isinstance(body, bytes) else _as_json(body)
        content = self.fetch(method, path, data, query)
        try:
            return json.loads(content) if content else None
        except ValueError:
            raise ApiError(f"{self.url} is not a corenet API: its answer is not JSON") from None

    def items(self, path: str, **query: Any) -> Iterator[dict[str, Any]]:
        """Yields the items of a list, from every page."""
        while True:
            page = self.call("GET", path, **query)
            if page.get("warnings"):  # an empty list must not pass for a result
                raise ApiError("\n".join(map(printable, page["warnings"])), 200)
            yield from page["items"]
            if page["next"] is None:
                return
            query["after"] = page["next"]

    def fetch(self, method: str, path: str, data: bytes | None, query: Mapping[str, Any]) -> bytes:
        given = {name: value for name, value in query.items() if value is not None}
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        kind = HTTPSConnection if self._parts.scheme == "https" else HTTPConnection
        try:
            usual = _ACTION_TIMEOUT if method == "POST" and path.endswith("/actions") else _TIMEOUT
            timeout = usual + given.get("wait", 0) + len(data or b"") / _SLOWEST_READING
            connection = kind(self.host, self._port, timeout=timeout)
            try:
                connection.request(method, f"{self._parts.path}{path}?{urlencode(given)}".rstrip("?"), data, headers)
                response = connection.getresponse()
                content = response.read()
            finally:
                connection.close()
        except (OSError, HTTPException, ValueError) as error:
            cause = printable(str(getattr(error, "strerror", None) or error))
            raise ApiError(f"no core answers at {self.url} ({cause}); is 'corenet serve' running there?") from None
        if response.status >= 300:
            raise _refusal(response.status, content, self.url)
        return content

    def last_seq(self) -> int:
        return int(self.call("GET", "/v1/journal", limit=1)["last_seq"])

    def endpoints(self) -> dict[str, dict[str, Any]]:
        """The core's endpoints as seen from here: one that listens on every address gets the host of the URL."""
        endpoints: dict[str, dict[str, Any]] = self.call("GET", "/v1/status")["endpoints"]
        for endpoint in endpoints.values():
            endpoint["host"] = self.host if endpoint["host"] in ("0.0.0.0", "::") else endpoint["host"]
        return endpoints


def _as_json(body: Any) -> bytes:
    text = json.dumps(body, default=bytes.hex, ensure_ascii=False)
    return _SPECIAL_IN_YAML.sub(lambda found: f"\\u{ord(found[0]):04x}", text).encode()


def _refusal(status: int, content: bytes, url: str) -> ApiError:
    try:
        problem = json.loads(content)
        return ApiError("\n".join(map(printable, problem["detail"].split("\n"))), status, problem["errors"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return ApiError(f"{url} answered with status {status}, and not as corenet does", status)
