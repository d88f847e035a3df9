"""Errors as `application/problem+json` (RFC 9457)."""

import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from aiohttp import web

from corenet.errors import Problem
from corenet.runtime.masking import without_keys


class HttpProblem(Exception):
    """An error that a handler raises, and that is answered with its status and problem details."""

    def __init__(
        self, status: int, detail: str, problems: Iterable[Problem] = (), headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self._status, self._detail, self._problems, self._headers = status, detail, tuple(problems), headers

    @classmethod
    def in_field(cls, status: int, field: str, message: str) -> "HttpProblem":
        problem = Problem(message, field)
        return cls(status, str(problem), [problem])

    def response(self) -> web.Response:
        body = {
            "title": HTTPStatus(self._status).phrase,
            "status": self._status,
            "detail": "\n".join(map(without_keys, self._detail.split("\n"))),
            "errors": [
                {"field": without_keys(p.key), "line": p.line, "message": without_keys(p.message)}
                for p in self._problems
            ],
        }
        return web.Response(
            status=self._status,
            body=json.dumps(body).encode(),
            content_type="application/problem+json",
            headers=self._headers,
        )
