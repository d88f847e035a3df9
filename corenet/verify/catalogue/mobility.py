"""Packets go on when the SAs are rekeyed, and when the UE's address changes."""

import socket
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from corenet.access.ipsec.rekeying import Refused
from corenet.errors import StartupError
from corenet.protocols.ikev2.numbers import IkeError, Notice
from corenet.transport.sockets import bind
from corenet.verify.catalogue.steps import CREATE, DELETE, EMERGENCY, require_still_up, required_by, under_case
from corenet.verify.catalogue.traffic import PACKETS, Traffic, UnseenTraffic, working
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab

_RETRY, _POLL = 1, 0.05  # seconds
_OTHER_LOOPBACK = "127.0.0.77"
# The refusals of a CREATE_CHILD_SA request that rest on the responder's policy or state, and on nobody's mistake.
_BY_CHOICE = (Notice.NO_ADDITIONAL_SAS, Notice.NO_PROPOSAL_CHOSEN, Notice.INVALID_KE_PAYLOAD, Notice.TEMPORARY_FAILURE)


def _working(lab: Lab, **options: Any) -> Traffic:
    if lab.has("s2b"):
        return working(lab, **options)
    return UnseenTraffic(lab, lab.connect(lab.subscriber(), claims_nat=True, **options))


def _rekey(lab: Lab, step: Callable[[], Coroutine[Any, Any, None]], is_first: bool) -> bool:
    """Returns whether the SA is rekeyed. An ePDG may refuse, which warns unless it never rekeys."""
    deadline = time.monotonic() + lab.timeout
    while True:
        try:
            lab.run(step())
            return True
        except IkeError as error:
            if not (isinstance(error, Refused) and error.notice in _BY_CHOICE):
                raise AssertionError(str(error)) from None
            if error.notice == Notice.NO_ADDITIONAL_SAS and is_first:
                lab.skip("the ePDG does not rekey, which RFC 7296 2.8 allows")
            if error.notice != Notice.TEMPORARY_FAILURE or time.monotonic() > deadline:
                lab.warnings.append(f"{error.reason}, so the tunnel ends with the SA's lifetime ({error.clause})")
                return False
        time.sleep(_RETRY)


def _require_same_connection(lab: Lab, traffic: Traffic) -> None:
    require_still_up(lab, traffic.tunnel)
    with traffic.tunnel.if_seen():
        lab.require(not traffic.tunnel.messages("S2b", DELETE), "the ePDG has deleted the PDN connection")


@scenario("RFC 7296 2.8", needs=PACKETS)
def child_rekeying(lab: Lab) -> None:
    """When the UE rekeys the child SA, packets go on in the new one, and so they do a second time."""
    traffic = _working(lab)
    for is_first in (True, False):
        if not _rekey(lab, traffic.ike.rekeying.rekey_child, is_first):
            break
        traffic.ping(when="after the rekeying")
    _require_same_connection(lab, traffic)


@scenario("RFC 7296 2.18", needs=PACKETS)
def ike_rekeying(lab: Lab) -> None:
    """When the UE rekeys the IKE SA, the new one has the child SA, and can rekey and delete it."""
    traffic = _working(lab)
    if _rekey(lab, traffic.ike.rekeying.rekey_ike, is_first=True):
        traffic.ping(when="after the IKE SA's rekeying")
        if _rekey(lab, traffic.ike.rekeying.rekey_child, is_first=False):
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
    if refusal := ike.rekeying.last_refusal:
        text = f"the UE has had to refuse the ePDG's CREATE_CHILD_SA request: {refusal}"
        lab.require(refusal.notice in _BY_CHOICE, text)
        if not ike.is_up or len(ike.child_keys) == len(ike.ike_keys) == 1:
            lab.skip(text)
    if len(ike.child_keys) == len(ike.ike_keys) == 1:
        if ike.is_deleted_by_epdg:
            lab.skip("the ePDG has deleted the tunnel without trying to rekey it, which RFC 7296 2.8 allows")
        lab.require(ike.is_up, f"the tunnel is gone: {ike.problem}")
        lab.skip(f"the ePDG has not rekeyed within {lab.timeout:g} s; give it shorter lifetimes, or a longer --timeout")
    # While the ePDG has not deleted the old child SA, a ping there would say nothing of the new one.
    traffic.on_loop(ike.children.send_on_newest)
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
        if error.notice == Notice.UNACCEPTABLE_ADDRESSES:
            lab.skip(f"{error.reason}, which RFC 4555 3.5 allows")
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
    """An emergency caller's new address reaches the PGW, at the latest with the Delete Session Request."""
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
    tunnel.expect("S2b", DELETE, location)  # whether it is told earlier is local policy (TS 29.274 7.2.7)


@scenario("RFC 7296 2.11", needs=PACKETS)
def nat_rebinding(lab: Lab) -> None:
    """When a NAT gives the UE another port, its requests are answered there, and its packets should be."""
    traffic = _working(lab)
    traffic.on_loop(lambda: traffic.ike.link.rebind((traffic.ike.exchanges.path.local[0], 0)))
    _require_same_connection(lab, traffic)
    if not traffic.ike.epdg_is_behind_nat:  # one that is should not follow
        with lab.advised("RFC 7296 2.23"):
            traffic.ping(when="from the new port")


@scenario("RFC 3948 2.3", needs=PACKETS)
def nat_keepalive(lab: Lab) -> None:
    """A NAT-keepalive does the tunnel no harm."""
    traffic = _working(lab)
    traffic.on_loop(traffic.ike.link.keep_alive)
    with required_by("TS 33.402 8.2.4.2"):  # RFC 3948 only advises to ignore it, but every UE behind a NAT sends it
        traffic.ping(when="after the keep-alive")
        _require_same_connection(lab, traffic)
