"""Where the ePDG finds a UE: MOBIKE, and a NAT's new mapping (RFC 4555 3, RFC 7296 2.23, TS 24.302 7.4.2.2)."""

import os
from collections.abc import Awaitable, Callable

from corenet.access.epdg.ike_auth import Responder
from corenet.access.ipsec.child_sas import ChildSas
from corenet.policy.decision import accept
from corenet.protocols.ikev2 import nat
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import Exchange, IkeError, Notice
from corenet.protocols.ikev2.payloads import Notify, Payload
from corenet.runtime.background_tasks import BackgroundTasks
from corenet.runtime.text import host_and_port
from corenet.transport.esp import EspSocket
from corenet.transport.ike import Path


class Mobility:
    """Keeps the path of one tunnel's IKE and ESP. `report` tells the PGW of a new one."""

    def __init__(
        self,
        responder: Responder,
        children: ChildSas,
        tasks: BackgroundTasks,
        raw_socket_for: Callable[[Path], EspSocket | None],
        report: Callable[[], Awaitable[object]],
        on_failure: Callable[[IkeError], None],
    ) -> None:
        self._exchanges, self._attachment, self._children = responder.exchanges, responder.attachment, children
        self._timeout, self._uses_mobike = responder.settings.timeout, responder.uses_mobike
        self._start, self._raw_socket_for, self._report, self._on_failure = (
            tasks.start,
            raw_socket_for,
            report,
            on_failure,
        )
        self._is_behind_nat, self._has_nat = responder.handshake.is_behind_nat, responder.handshake.has_nat
        self._is_checking = self._is_reporting = False
        self._exchanges.follows_peer = not self._uses_mobike
        children.path, children.raw = (
            self._exchanges.path,
            None if self._has_nat else raw_socket_for(self._exchanges.path),
        )

    def on_request(self) -> None:
        """Without MOBIKE, the IKE SA has followed the request, and ESP follows it."""
        if not self._uses_mobike and self._exchanges.path != self._children.path:
            self._move_esp()

    def on_newest_packet(self, path: Path) -> None:
        """Takes the path of verified ESP in UDP. A UE that sends it so may have no other way to receive."""
        self._children.raw = None
        if self._is_behind_nat and path != self._children.path and not self._is_checking:
            self._exchanges.path = path
            self._move_esp()

    def answer(self, request: Message) -> list[Payload]:
        """Serves what an INFORMATIONAL request has of MOBIKE, and returns that part of the response."""
        if not self._uses_mobike:
            return []
        if request.notice(Notice.UPDATE_SA_ADDRESSES):
            self._exchanges.path = path = self._exchanges.request_path
            if request.notice(Notice.NAT_DETECTION_SOURCE_IP):
                translated = nat.translated(request, path.remote, path.local)
                self._is_behind_nat, self._has_nat = translated[0], any(translated)
            if not self._is_checking:
                self._is_checking = True
                self._start(self._check_return_routability())
        return self.echo(request)

    def echo(self, request: Message) -> list[Payload]:
        """The NAT detection and the COOKIE2 that a request calls for."""
        path, cookie = self._exchanges.request_path, request.notice(Notice.COOKIE2)
        source = nat.feigned(path.local, self._raw_socket_for(path) is None)
        has_detection = request.notice(Notice.NAT_DETECTION_SOURCE_IP)
        return [
            *(nat.detection(request.header[:2], source, path.remote) if has_detection else ()),
            *filter(None, [cookie]),
        ]

    async def _check_return_routability(self) -> None:
        """Moves ESP only to an address at which the UE answers, so that nobody can aim it at another."""
        try:
            checked = None
            while checked != self._exchanges.path:
                checked, cookie = self._exchanges.path, Notify(Notice.COOKIE2, os.urandom(16))
                response = await self._exchanges.request(Exchange.INFORMATIONAL, [cookie], self._timeout)
                if (returned := response.notice(Notice.COOKIE2)) is None or returned.data != cookie.data:
                    raise IkeError("the UE has not returned COOKIE2 as it was", "TS 24.302 7.4.2.2")
            self._move_esp()
        except IkeError as error:
            self._on_failure(error)
        finally:
            self._is_checking = False

    def _move_esp(self) -> None:
        self._children.path = path = self._exchanges.path
        self._children.raw = None if self._has_nat else self._raw_socket_for(path)
        host, port = path.remote
        location = {"UE Local IP Address": host, "UE UDP Port": port if self._is_behind_nat else None}
        if location != self._attachment.location:
            self._attachment.location = location
            if not self._is_reporting:
                self._is_reporting = True
                self._start(self._tell_pgw())

    async def _tell_pgw(self) -> None:
        """One request at a time, however often the UE moves."""
        try:
            told = None
            while told != self._attachment.location:
                told, where = self._attachment.location, host_and_port(*self._children.path.remote)
                self._exchanges.decide(accept(f"the UE is now at {where}", "TS 24.302 7.4.2.2"))
                await self._report()
        finally:
            self._is_reporting = False
