"""Connections on 3GPP access, as the other end of a handover (TS 23.402 8). No SGW is behind them."""

from dataclasses import replace

from corenet.journal import Caller
from corenet.nodes.pgw import gx
from corenet.nodes.pgw.connection_lifecycle import ConnectionLifecycle
from corenet.nodes.pgw.connections import LTE, PdnConnection
from corenet.nodes.session_directory import Inapplicable, Report
from corenet.policy.decision import Refused, accept, release
from corenet.policy.pdn_type import Families, choose_families
from corenet.protocols.diameter.epc import TerminationCause
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME
from corenet.protocols.gtp.numbers import Causes, InterfaceType
from corenet.protocols.gtp.values import Fteid
from corenet.protocols.qos import Qos

_NO_SGW = Fteid(InterfaceType.S5_SGW_CONTROL, 0)
_EBI = 5


async def connect(
    procedures: ConnectionLifecycle,
    imsi: str | None,
    imei: str | None,
    authenticated: bool,
    apn: str,
    families: Families,
) -> PdnConnection:
    """Sets up a connection on LTE. Raises Refused."""
    profile = procedures.store.profile
    emergency, settings = apn == profile.emergency.apn, profile.apns[apn]
    connection = PdnConnection(
        interface=LTE,
        imsi=imsi,
        imei=imei,
        apn=apn,
        emergency=emergency,
        authenticated=authenticated,
        caller=Caller(imsi, imei, emergency),
        ebi=_EBI,
        peer_control=_NO_SGW,
        peer_user_plane=_NO_SGW,
        qos=Qos(0, 0),
        ambr=None,
    )
    families, _ = choose_families(families, Families(bool(settings.ipv4_pool), bool(settings.ipv6_pool)), True)
    subscriber = procedures.store.subscriber(profile, imsi or "") if authenticated and not emergency else None
    static = subscriber.static_addresses.get(apn) if subscriber else None

    async def steps() -> None:
        _drop_colliding(procedures, connection)
        await procedures.allocate(connection, profile, families, static.addresses if static else ())
        await gx.establish(procedures.diameter, connection, gx.ON_LTE, None)

    await procedures.complete(connection, steps)
    procedures.decide(connection, accept(f"connected on LTE to {connection.description}", "TS 23.401 5.3.2.1"))
    return connection


async def move_to(procedures: ConnectionLifecycle, old: PdnConnection) -> Report:
    """Hands a connection over from a WLAN to LTE. Raises Inapplicable."""
    async with procedures.connections.lock_for(old.user):
        if old.interface == LTE or old not in procedures.connections:
            raise Inapplicable("the connection is not on a WLAN")
        try:
            await gx.hand_over(procedures.diameter, old, gx.ON_LTE)
        except Refused as refusal:
            raise Inapplicable(refusal.decision.reason) from None
        if old not in procedures.connections:
            raise Inapplicable("the connection has ended meanwhile")
        procedures.connections.remove(old)
        _drop_colliding(procedures, old)
        on_lte = replace(old, interface=LTE, peer_control=_NO_SGW, peer=("", 0), mode=None, wlan=None, watchers=None)
        on_lte.s6b_session, on_lte.ue_local_address, on_lte.bearers, on_lte.inactivity = None, None, {}, None
        procedures.connections.add(on_lte)
    old.ipv4 = old.ipv6 = old.gx_session = None  # they have moved
    clause = ACCESSES_BY_NAME[old.interface].clauses.handover_to_lte
    decision = release(f"the connection to {on_lte.description} has moved to LTE", clause)
    return await procedures.tell_of_release(old, Causes.MOVED_TO_3GPP, decision, TerminationCause.USER_MOVED)


def _drop_colliding(procedures: ConnectionLifecycle, new: PdnConnection) -> None:
    for old in procedures.connections.of(new.user):
        if (old.interface, old.apn) == (LTE, new.apn):
            procedures.drop(old, "a new connection on LTE replaces it", "TS 29.274 7.2.1")
