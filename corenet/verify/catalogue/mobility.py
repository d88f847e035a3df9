"""Packets go on when the SAs are rekeyed, and when the UE's address changes."""

import socket
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from corenet.access.ipsec.rekeying import Refused
from corenet.errors import StartupError
from corenet.protocols.ikev2.numbers import Exchange, IkeError, Notice
from corenet.transport.sockets import bind
from corenet.verify.catalogue.steps import CREATE, DELETE, EMERGENCY, require_still_up, required_by, under_case
from corenet.verify.catalogue.traffic import PACKETS, Traffic, UnseenTraffic, working
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab

_RETRY, _POLL = 1, 0.05  # seconds
_OTHER_LOOPBACK = "127.0.0.77"


def _working(lab: Lab, **options: Any) -> Traffic:
    if lab.has("s2b"):
        return working(lab, **options)
    return UnseenTraffic(lab, lab.connect(lab.subscriber(), claims_nat=True, **options))


def _rekey(lab: Lab, step: Callable[[], Coroutine[Any, Any, None]]) -> None:
    deadline = time.monotonic() + lab.timeout
    while True:
        try:
            return lab.run(step())
        except IkeError as error:
            refusal = error.notice if isinstance(error, Refused) else None
            if refusal == Notice.NO_ADDITIONAL_SAS:
                lab.skip("the ePDG does not rekey, which RFC 7296 2.8 allows")
            if refusal != Notice.TEMPORARY_FAILURE or time.monotonic() > deadline:
                raise AssertionError(str(error)) from None
        time.sleep(_RETRY)


def _require_same_connection(lab: Lab, traffic: Traffic) -> None:
    require_still_up(lab, traffic.tunnel)
    with traffic.tunnel.if_seen():
        lab.require(not traffic.tunnel.messages("S2b", DELETE), "the ePDG has deleted the PDN connection")


@scenario("RFC 7296 2.8", needs=PACKETS)
def child_rekeying(lab: Lab) -> None:
    """When the UE rekeys the child SA, packets go on in the new one, and so they do a second time."""
    traffic = _working(lab)
    for _ in range(2):
        _rekey(lab, traffic.ike.rekeying.rekey_child)
        traffic.ping(when="after the rekeying")
    _require_same_connection(lab, traffic)


@scenario("RFC 7296 2.18", needs=PACKETS)
def ike_rekeying(lab: Lab) -> None:
    """When the UE rekeys the IKE SA, the new one has the child SA, and can rekey and delete it."""
    traffic = _working(lab)
    _rekey(lab, traffic.ike.rekeying.rekey_ike)
    traffic.ping(when="after the IKE SA's rekeying")
    _rekey(lab, traffic.ike.rekeying.rekey_child)
    traffic.ping(when="after both rekeyings")
    _require_same_connection(lab, traffic)
    lab.require(traffic.tunnel.close(), str(traffic.tunnel.problem))
    with traffic.tunnel.if_seen(), required_by("TS 23.402 7.4.3"):
        traffic.tunnel.expect("S2b", DELETE)


@scenario("RFC 7296 2.8", needs=PACKETS)
def rekeying_by_epdg(lab: Lab) -> None:
    """When the ePDG rekeys the child SA or the IKE SA, packets go on. It needs a lifetime below --timeout."""
    traffic, deadline = _working(lab), time.monotonic() + lab.timeout
    ike = traffic.ike
    if reference := lab.reference:
        traffic.on_loop(reference.rekey_all)
    while ike.is_up and min(len(ike.child_keys), len(ike.ike_keys)) < 2 and time.monotonic() < deadline:
        time.sleep(_POLL)
    if ike.is_up and len(ike.child_keys) == len(ike.ike_keys) == 1:
        if any(request.header.exchange == Exchange.CREATE_CHILD_SA for request in ike.requests):
            raise AssertionError(
                "the UE has had to refuse the ePDG's CREATE_CHILD_SA request; the ladder has the reason"
            )
        lab.skip(f"the ePDG has not rekeyed within {lab.timeout:g} s; give it shorter lifetimes, or a longer --timeout")
    traffic.ping(when="after the ePDG's rekeying")
    _require_same_connection(lab, traffic)


def _another_host(traffic: Traffic) -> str:
    """On loopback, another address. Elsewhere none is known that reaches the ePDG, so only the port changes."""
    host = traffic.ike.exchanges.path.local[0]
    with suppress(StartupError):  # macOS has one loopback address
        if host.startswith("127."):
            bind("the UE", (_OTHER_LOOPBACK, 0), socket.SOCK_DGRAM).close()
            return _OTHER_LOOPBACK
    return host


def _move(lab: Lab, traffic: Traffic) -> None:
    if (mobike := traffic.ike.mobike) is None:
        lab.skip("the ePDG does not announce MOBIKE")
    try:
        lab.run(mobike.move((_another_host(traffic), 0)))
    except IkeError as error:
        raise AssertionError(str(error)) from None


@scenario("TS 24.302 7.4.2.2", needs=PACKETS)
def mobike(lab: Lab) -> None:
    """After UPDATE_SA_ADDRESSES, packets reach the UE at its new address before it has sent one from there."""
    traffic = _working(lab, mobike=True)
    _move(lab, traffic)
    traffic.receive_from_pgw("udp")
    traffic.ping(when="from the new address")
    _require_same_connection(lab, traffic)


@scenario("TS 29.274 7.2.9.1", needs=(PACKETS, EMERGENCY, "s2b"))
def emergency_caller_moves(lab: Lab) -> None:
    """An emergency caller's new address reaches the PGW: it should at once, and must with the next location."""
    under_case(lab, "a")
    traffic = _working(lab, emergency=True, mobike=True)
    tunnel, (old_host, old_port) = traffic.tunnel, traffic.ike.exchanges.path.local
    first = tunnel.expect("S2b", CREATE)["fields"]
    if (first.get("UE Local IP Address"), first.get("UE UDP Port")) != (old_host, old_port):
        lab.skip("the Create Session Request does not have the UE's own address and port, as behind a NAT")
    _move(lab, traffic)
    host, port = traffic.ike.exchanges.path.local
    location = {"UE Local IP Address": host, "UE UDP Port": port}
    traffic.settle()
    require_still_up(lab, tunnel)
    tunnel.close()
    tunnel.expect("S2b", DELETE, location)
    updates = [one["fields"] for one in tunnel.messages("S2b", "Modify Bearer Request")]
    with lab.advised("TS 29.274 7.2.7"):
        is_told = any(location.items() <= fields.items() for fields in updates)
        lab.require(is_told or host == old_host, "no Modify Bearer Request has the new address and port")


@scenario("RFC 7296 2.11", needs=PACKETS)
def nat_rebinding(lab: Lab) -> None:
    """When a NAT gives the UE another port, its requests are answered there, and its packets should be."""
    traffic = _working(lab)
    traffic.on_loop(lambda: traffic.ike.link.rebind((traffic.ike.exchanges.path.local[0], 0)))
    _require_same_connection(lab, traffic)
    with lab.advised("RFC 7296 2.23"):
        traffic.ping(when="from the new port")


@scenario("RFC 3948 2.3", needs=PACKETS)
def nat_keepalive(lab: Lab) -> None:
    """A NAT-keepalive does the tunnel no harm."""
    traffic = _working(lab)
    traffic.on_loop(traffic.ike.link.keep_alive)
    traffic.ping(when="after the keep-alive")
    _require_same_connection(lab, traffic)
