"""The reference ePDG's deliberate defects in carrying packets, in rekeying and in following a UE."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from corenet.access.epdg.ike_auth import Responder
from corenet.access.epdg.ike_sa import IkeSa, Surroundings
from corenet.access.epdg.relay import Bearer
from corenet.access.epdg.swu import SwuEpdg
from corenet.access.gateway.attachment import Attachment
from corenet.protocols.esp.association import Association, EspError, sequence_of
from corenet.protocols.esp.child_sa import ChildSa
from corenet.protocols.esp.replay_window import ReplayWindow
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.ikev2.message import Header, Message
from corenet.protocols.ikev2.numbers import Exchange, Notice
from corenet.protocols.ip.packet import Packet
from corenet.transport import ike

_SMALL_MTU, _SHORT_ICV = 1200, 12


class EpdgWithPacketDefects(SwuEpdg):
    defects: Collection[str]

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._first_locations: WeakKeyDictionary[Attachment, IeValues] = WeakKeyDictionary()

    def new_ike_sa(self, responder: Responder, around: Surroundings) -> IkeSa:
        return _DefectiveIkeSa(responder, around, self.defects)

    def send_uplink(self, connection: Attachment, packet: Packet) -> None:
        is_dropped = {
            "no-ipv4-uplink": packet.version == 4,
            "small-mtu": len(packet.wire) > _SMALL_MTU,
            "mutes-unauthenticated": not connection.authenticated,
        }
        if any(is_dropped.get(defect) for defect in self.defects):
            return
        tunnels = self._tunnels.values() if "hairpin" in self.defects else ()
        if other := next((one for one in tunnels if any(child.may_send(packet) for child in one.children.all)), None):
            other.send_downlink(packet)
        else:
            super().send_uplink(connection, packet)

    def send_downlink(self, connection: Attachment, packet: Packet) -> None:
        if not ("no-ipv6-downlink" in self.defects and packet.version == 6):
            super().send_downlink(connection, packet)

    def on_bearer_change(self, connection: Attachment, ebi: int, members: IeValues | None) -> None:
        is_update = ebi in connection.dedicated
        if members and ("ignores-tft" in self.defects or ("stale-tft" in self.defects and is_update)):
            members = members | {"TFT": None}
        super().on_bearer_change(connection, ebi, members)

    async def connect(self, attachment: Attachment, *rest: Any, **options: Any) -> None:
        if "stale-location" in self.defects:
            self._first_locations[attachment] = attachment.location
        await super().connect(attachment, *rest, **options)

    async def report_location(self, connection: Attachment) -> None:
        if first := self._first_locations.get(connection):
            connection.location.update(first)
        else:
            await super().report_location(connection)

    def forget_connection(self, attachment: Attachment) -> None:
        ike_sa = self._tunnels.get(attachment)
        if "forwards-after-release" in self.defects and isinstance(ike_sa, _DefectiveIkeSa):
            ike_sa.kept_bearer = self.s2b_u.default_bearer(attachment)
        super().forget_connection(attachment)

    def _receive(self, header: Header, wire: bytes, path: ike.Path) -> None:
        if "fixed-port" in self.defects and (ike_sa := self.by_spi.get(header.responder_spi)) and ike_sa.is_up:
            path = ike_sa.exchanges.path
        super()._receive(header, wire, path)

    def _receive_esp(self, wire: bytes, path: ike.Path | None = None) -> None:
        if "keepalive-ends-tunnel" in self.defects and wire == ike.KEEPALIVE:
            for ike_sa in [one for one in self._tunnels.values() if one.children.path == path]:
                ike_sa.release("one octet is no ESP packet", "RFC 4303 2")
        for one in self.ike_sas.values() if "forwards-after-release" in self.defects else ():
            if isinstance(one, _DefectiveIkeSa) and one.kept_bearer and (child := one.children.receiving(wire)):
                with suppress(EspError):
                    if packet := child.open(wire):
                        self.s2b_u.send_on(one.kept_bearer, packet)
        if path or "esp-only-in-udp" not in self.defects:
            super()._receive_esp(wire, path)


class _DefectiveIkeSa(IkeSa):
    def __init__(self, responder: Responder, around: Surroundings, defects: Collection[str]) -> None:
        super().__init__(responder, around)
        self._defects, self._first_version = defects, 0
        self._stale: Association | None = None
        self.kept_bearer: Bearer | None = None

    def open(self, child: ChildSa, wire: bytes) -> Packet | None:
        inbound = child.inbound
        if "no-replay-window" in self._defects:
            inbound.window = ReplayWindow()
        if "in-order-only" in self._defects and sequence_of(wire) < inbound.window.highest:
            return None
        if "unchecked-icv" in self._defects and inbound.integrity:
            wire = inbound.with_icv(wire[: -inbound.integrity.checksum_size])
        packet = inbound.open(wire) if "no-source-check" in self._defects else super().open(child, wire)
        self._first_version = self._first_version or (packet.version if packet else 0)
        return packet

    def send_downlink(self, packet: Packet) -> None:
        child, defects = self.children.sending, self._defects
        is_dropped = {"waits-for-uplink": not self._first_version, "one-family": packet.version != self._first_version}
        if child is None or any(is_dropped.get(defect) for defect in defects):
            return
        if "short-icv" in defects and (integrity := child.outbound.integrity) and integrity.name == "sha512":
            child.outbound.integrity = integrity._replace(checksum_size=_SHORT_ICV)
        if self._stale:
            self.children.transmit(self._stale.seal(packet))
        elif "swapped-keys" in defects and child.inbound.spi != self._responder.child_spi:
            self.children.transmit(child.outbound.spi + child.inbound.seal(packet)[len(child.outbound.spi) :])
        else:
            super().send_downlink(packet)

    def on_request(self, request: Message) -> None:
        defects, child = self._defects, self.children.sending
        is_of_child = request.notice(Notice.REKEY_SA) is not None
        if "stale-child-sa" in defects and is_of_child and child:
            self._stale = child.outbound
        if "ignores-address-update" in defects and request.notice(Notice.UPDATE_SA_ADDRESSES):
            self.exchanges.respond(self.mobility.echo(request))
            return
        super().on_request(request)
        is_rekeying = request.header.exchange == Exchange.CREATE_CHILD_SA
        if "loses-child-sa" in defects and is_rekeying and not is_of_child and child:
            self.children.remove(child)
