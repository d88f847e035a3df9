"""The UE's side of MOBIKE (RFC 4555 3.5 and 3.8, TS 24.302 7.2.3.1)."""

import os

from corenet.access.ue.initiator import IkeSettings
from corenet.access.ue.link import Link
from corenet.journal import Address
from corenet.policy.decision import accept
from corenet.protocols.ikev2 import nat
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import Exchange, IkeError, Notice, notice_name
from corenet.protocols.ikev2.payloads import Notify
from corenet.runtime.text import host_and_port


class Mobike:
    """Tells the ePDG when the UE has another address, or its NAT has given it one."""

    def __init__(self, link: Link, settings: IkeSettings, init_response: Message, is_behind_nat: bool) -> None:
        self._link, self._exchanges, self._settings = link, link.exchanges, settings
        self._mapping = init_response.notice(Notice.NAT_DETECTION_DESTINATION_IP)  # how the ePDG sees the UE
        self.is_behind_nat = is_behind_nat

    async def move(self, address: Address) -> None:
        """Moves the tunnel to another local address. Raises StartupError and IkeError."""
        self._link.rebind(address)
        await self._update()

    async def check_mapping(self) -> None:
        """Makes a liveness check that also shows whether the NAT's mapping has changed. Raises IkeError."""
        response = await self._exchanges.request(Exchange.INFORMATIONAL, self._nat_detection(), self._settings.timeout)
        if response.notice(Notice.NAT_DETECTION_DESTINATION_IP) not in (None, self._mapping):
            await self._update()

    def nat_detection_for(self, request: Message) -> tuple[Notify, ...]:
        return self._nat_detection() if request.notice(Notice.NAT_DETECTION_SOURCE_IP) else ()

    async def _update(self) -> None:
        cookie = Notify(Notice.COOKIE2, os.urandom(16))
        payloads = [Notify(Notice.UPDATE_SA_ADDRESSES), *self._nat_detection(), cookie]
        response = await self._exchanges.request(Exchange.INFORMATIONAL, payloads, self._settings.timeout)
        if error := response.error:
            reason = f"the ePDG refuses the new address with {notice_name(error.type)}"
            raise IkeError(reason, "RFC 4555 3.5", error.type)
        if (returned := response.notice(Notice.COOKIE2)) is None or returned.data != cookie.data:
            raise IkeError("the ePDG has not returned COOKIE2 as it was", "RFC 4555 3.7", None)
        path = self._exchanges.path
        epdg_is_behind_nat, is_translated = nat.translated(response, path.remote, path.local)
        self.is_behind_nat = is_translated or self._settings.claims_nat
        self._mapping = response.notice(Notice.NAT_DETECTION_DESTINATION_IP)
        self._link.carry_esp(in_udp=epdg_is_behind_nat or self.is_behind_nat)
        self._exchanges.decide(accept(f"the tunnel has moved to {host_and_port(*path.local)}", "TS 24.302 7.2.3.1"))

    def _nat_detection(self) -> tuple[Notify, Notify]:
        path, keys = self._exchanges.path, self._exchanges.keys
        assert keys is not None
        return nat.detection(keys.spis, nat.feigned(path.local, self._settings.claims_nat), path.remote)
