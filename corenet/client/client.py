"""A synchronous client for a core anywhere."""

import json
import os
import time
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from corenet.client.expectations import explain_miss
from corenet.client.http import Api
from corenet.client.ladder import draw
from corenet.runtime.text import printable

Item = dict[str, Any]
_POLL = 0.02  # seconds


class Client:
    """A synchronous client of a core's HTTP API.

    Methods return the API's JSON values. They raise ApiError if the core refuses or does not answer.
    """

    def __init__(self, url: str = "http://127.0.0.1:8080", token: str | None = None) -> None:
        self._api = Api(url, token)

    @property
    def url(self) -> str:
        return self._api.url

    @property
    def endpoints(self) -> dict[str, Item]:
        """By name, each with `host` and `port`, and a node also with its Diameter `identity` and `realm`."""
        return self._api.endpoints()

    def status(self) -> Item:
        return self._call("GET", "/v1/status")

    def peers(self) -> list[Item]:
        return list(self._api.items("/v1/peers"))

    def sessions(self, **filters: Any) -> list[Item]:
        return list(self._api.items("/v1/sessions", **filters))

    def act(self, session: Item | str, action: str, **parameters: Any) -> Item:
        """Starts a procedure from the network's side, and returns the gateway's answer or its time-out."""
        path = _path("sessions", session if isinstance(session, str) else session["id"])
        return self._call("POST", f"{path}/actions", {"action": action, **parameters})

    def connect_on_lte(self, imsi: str | None = None, **options: Any) -> Item:
        """A connection to hand over from. `options` are `apn`, `imei`, `authenticated` and `pdn_type`."""
        return self._call("POST", "/v1/sessions", {"imsi": imsi, **options})

    def reset(self, *parts: str) -> None:
        """All, or only some of sessions, journal, findings, faults, profile, subscribers and equipment."""
        self._api.call("POST", _path("reset", ",".join(parts)) if parts else "/v1/reset")

    def profile(self) -> Item:
        return self._call("GET", "/v1/profile")

    def use_profile(self, profile: str | os.PathLike[str] | Mapping[str, Any]) -> Item:
        """A built-in name, a mapping, or a file on this machine. A wrong file raises ProfileError."""
        if isinstance(profile, Mapping):
            return self._call("PUT", "/v1/profile", dict(profile))
        if isinstance(profile, str) and not (os.path.isfile(profile) or Path(profile).suffix):
            return self._call("PUT", "/v1/profile", {"extends": profile})
        from corenet.profile.loader import self_contained

        return self._call("PUT", "/v1/profile", self_contained(profile))

    def patch_profile(self, changes: Mapping[str, Any]) -> Item:
        return self._call("PATCH", "/v1/profile", dict(changes))

    def subscribers(self) -> list[Item]:
        return list(self._api.items("/v1/subscribers"))

    def subscriber(self, imsi: str) -> Item:
        return self._call("GET", _path("subscribers", imsi))

    def put_subscriber(self, imsi: str, **keys: Any) -> Item:
        """`keys` are those of a subscriber in a profile."""
        return self._call("PUT", _path("subscribers", imsi), keys)

    def patch_subscriber(self, imsi: str, **keys: Any) -> Item:
        return self._call("PATCH", _path("subscribers", imsi), keys)

    def delete_subscriber(self, imsi: str) -> None:
        self._api.call("DELETE", _path("subscribers", imsi))

    def import_subscribers(
        self, source: str | os.PathLike[str] | Iterable[Mapping[str, Any]], *, sqn: str | None = None
    ) -> Item:
        """From a CSV, YAML or JSON file on this machine, or from mappings. With `sqn="set"`, SQNs may also go back."""
        body = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else list(source)
        return self._call("POST", "/v1/subscribers", body, sqn=sqn)

    def equipment(self, imei: str) -> Item:
        return self._call("GET", _path("equipment", imei))

    def put_equipment(self, imei: str, status: str, imsi: str | None = None) -> Item:
        return self._call("PUT", _path("equipment", imei), {"status": status, "imsi": imsi})

    def delete_equipment(self, imei: str) -> None:
        self._api.call("DELETE", _path("equipment", imei))

    def faults(self) -> list[Item]:
        return list(self._api.items("/v1/faults"))

    def add_fault(
        self,
        match: Mapping[str, Any] | None = None,
        action: Mapping[str, Any] | None = None,
        *,
        times: int | None = None,
        probability: float = 1,
    ) -> Item:
        fault = {"match": match or {}, "action": action, "times": times, "probability": probability}
        return self._call("POST", "/v1/faults", fault)

    def delete_fault(self, fault: Item | int) -> None:
        self._api.call("DELETE", _path("faults", fault if isinstance(fault, int) else fault["id"]))

    def clear_faults(self) -> None:
        self._api.call("DELETE", "/v1/faults")

    def place_call(self, scenario: str = "normal", **options: Any) -> Item:
        """With the reference UE and gateway. `options` are those of `POST /v1/calls`."""
        return self._call("POST", "/v1/calls", {"scenario": scenario, **options})

    def journal(self, interface: str | None = None, message: str | None = None, **filters: Any) -> list[Item]:
        """`filters` are those of `GET /v1/journal`."""
        return list(self._api.items("/v1/journal", **_query(interface=interface, message=message, **filters)))

    def ladder(self, **filters: Any) -> str:
        return draw(self.journal(**filters))

    def capture(self, **filters: Any) -> bytes:
        """The journal as pcapng."""
        return self._api.fetch("GET", "/v1/journal.pcapng", None, _query(**filters))

    def expect(
        self,
        interface: str,
        message: str,
        fields: Mapping[str, Any] | None = None,
        *,
        imsi: str | None = None,
        imei: str | None = None,
        after: Item | int = 0,
        timeout: float = 5,
    ) -> Item:
        """Waits for the first such message after `after`, and returns it. Raises AssertionError."""
        __tracebackhide__ = True
        wanted = _query(interface=interface, message=message, fields=fields, imsi=imsi, imei=imei, after=after)
        page = self._call("GET", "/v1/journal", kind="message", wait=timeout, limit=1, **wanted)
        if page["warnings"]:
            raise AssertionError("\n".join(map(printable, page["warnings"])))
        if not page["items"]:
            seen = self.journal(interface, message, kind="message") or self.journal(kind="message")
            raise AssertionError(explain_miss(wanted, seen, timeout, page["dropped"]))
        return dict(page["items"][0])

    def findings(self, **filters: Any) -> list[Item]:
        return list(self._api.items("/v1/findings", **filters))

    def assert_no_findings(self, *, ignore: Collection[str] = (), **filters: Any) -> None:
        """It first waits for each session that has ended on one interface only: for its end, or for its finding."""
        __tracebackhide__ = True
        page = self._call("GET", "/v1/findings", limit=1)
        deadline = time.monotonic() + (self.profile()["findings"]["grace_seconds"] + _POLL if page["pending"] else 0)
        while page["pending"] and time.monotonic() < deadline:
            time.sleep(_POLL)
            page = self._call("GET", "/v1/findings", limit=1)
        ignored = {ignore} if isinstance(ignore, str) else set(ignore)
        lines = [
            printable(f"  {finding['interface']} {finding['message']}: {finding['summary']}")
            for finding in self.findings(**filters)
            if finding["rule"] not in ignored
        ]
        if page["dropped"]:
            lines.append(f"  {page['dropped']} older findings were dropped, and cannot be checked")
        if lines:
            raise AssertionError("\n".join(["corenet has findings:", *dict.fromkeys(lines)]))

    def _call(self, method: str, path: str, body: Any = None, **query: Any) -> Item:
        return dict(self._api.call(method, path, body, **query))


def _path(collection: str, name: object) -> str:
    return f"/v1/{collection}/{quote(str(name), safe='')}"


def _query(**filters: Any) -> dict[str, Any]:
    if isinstance(filters.get("after"), Mapping):
        filters["after"] = filters["after"]["seq"]
    if filters.get("fields") is not None:
        filters["fields"] = json.dumps(dict(filters["fields"]), default=bytes.hex)
    return {name: value for name, value in filters.items() if value is not None}
