"""The life of a PDN connection (TS 23.402 7.2.4, 7.2.5, 7.4.3 and 8.6.2)."""

import asyncio

from corenet.journal import Trace
from corenet.limits import has_room
from corenet.nodes.directory import Directory
from corenet.nodes.pgw import gx, s6b
from corenet.nodes.pgw.connections import Connections, PdnConnection
from corenet.nodes.pgw.pools import Addresses, is_unspecified, same_allocation
from corenet.nodes.pgw.request import ConnectionRequest
from corenet.policy.congestion import Gate
from corenet.policy.decision import Decision, Outcome, Refused, accept, refuse, release
from corenet.policy.emergency import Standing, decide_emergency
from corenet.policy.pdn import Families, choose_families
from corenet.profile import Profile
from corenet.protocols.diameter.epc import ApnConfiguration, TerminationCause
from corenet.protocols.diameter.message import Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause
from corenet.store import Store
from corenet.transport.diameter import DiameterNode

_ADDRESSING, _HANDOVER = "TS 23.401 5.3.1.1", "TS 23.402 8.6.2"


class Procedures:
    def __init__(self, diameter: DiameterNode, store: Store, directory: Directory) -> None:
        self._store = store
        self._diameter, self._environment = diameter, diameter.environment
        self._gate = Gate("PGW", Cause(Causes.GTPC_ENTITY_CONGESTION), "TS 29.274 12.3.13")
        self.connections = Connections(directory, self._environment.new_random("tunnels"))
        self.addresses = Addresses()

    def reset(self) -> None:
        for connection in self.connections.all():
            self.connections.remove(connection)
        self.addresses = Addresses()

    async def connect(self, request: ConnectionRequest, profile: Profile, trace: Trace) -> Cause:
        """Completes `request.connection`. Raises Refused, and then leaves nothing behind."""
        connection, limit = request.connection, self._environment.limits.sessions
        self._gate.admit(profile.congestion.pgw, self._environment.clock.now(), connection.emergency)
        if not has_room(len(self.connections), limit, connection.emergency):
            raise _refusal(Causes.NO_RESOURCES_AVAILABLE, f"the PGW already holds {limit} connections", "TS 29.274 8.4")
        async with self.connections.turn_of(connection.user):
            try:
                decision = await (self._hand_over if request.handover else self._establish)(request, profile, trace)
            except BaseException:
                self._give_back(connection, TerminationCause.SERVICE_NOT_PROVIDED)
                raise
            self.connections.add(connection)
        trace.decide(decision)
        assert isinstance(decision.code, Cause)
        return decision.code

    async def move_tunnel(self, connection: PdnConnection, address: str | None, port: int | None) -> None:
        """The connection goes on whatever the PCRF makes of the news."""
        if address and (address, port) != (connection.ue_local_address, connection.ue_udp_port):
            connection.ue_local_address, connection.ue_udp_port = address, port
            await gx.report_local_address(self._diameter, connection)

    async def disconnect(self, connection: PdnConnection) -> None:
        self.connections.remove(connection)
        for answer in self._give_back(connection, TerminationCause.LOGOUT):
            await answer

    async def _establish(self, request: ConnectionRequest, profile: Profile, trace: Trace) -> Decision:
        connection, apn = request.connection, profile.apns[request.connection.apn]
        dual_allowed = request.dual_address_flag or not profile.pgw.require_dual_address_flag
        families, cause = choose_families(
            request.families, Families(bool(apn.ipv4_pool), bool(apn.ipv6_pool)), dual_allowed
        )
        subscribed = await self._authorize(request, profile)
        self._replace_colliding(connection, profile, trace)
        static = _static_addresses(request, subscribed, self._store.provisioning.static_addresses(profile))
        if families.ipv4:
            connection.ipv4 = self._address(profile, apn.ipv4_pool, next((a for a in static if ":" not in a), None))
        if families.ipv6:
            connection.ipv6 = self._address(profile, apn.ipv6_pool, next((a for a in static if ":" in a), None))
        await gx.establish(self._diameter, request)
        ordinary, emergency = ("16.2.1", "16.2.1a") if request.access.trusted else ("7.2.4", "7.2.5")
        clause = f"TS 23.402 {emergency if connection.emergency else ordinary}"
        return accept(f"connected to {_description(connection)}", clause, cause)

    async def _hand_over(self, request: ConnectionRequest, profile: Profile, trace: Trace) -> Decision:
        connection, old = request.connection, self._handed_over(request)
        await self._authorize(request, profile)
        await gx.hand_over(self._diameter, request, old)
        self.connections.remove(old)
        self._replace_colliding(connection, profile, trace)
        connection.ipv4, connection.ipv6, connection.charging_id = old.ipv4, old.ipv6, old.charging_id
        connection.qos, connection.ambr = old.qos, old.ambr
        connection.gx_session, connection.gx_request_number = old.gx_session, old.gx_request_number
        if old.s6b_session:
            s6b.terminate(self._diameter, old, TerminationCause.USER_MOVED)
        kept = Families(connection.ipv4 is not None, connection.ipv6 is not None)
        cause = Cause(Causes.REQUEST_ACCEPTED if kept == request.families else Causes.NEW_PDN_TYPE_NETWORK_PREFERENCE)
        return accept(f"handed over the connection to {_description(connection)}", _HANDOVER, cause)

    def _handed_over(self, request: ConnectionRequest) -> PdnConnection:
        apn, paa = request.connection.apn, request.paa
        candidates = [old for old in reversed(self.connections.of(request.connection.user)) if old.apn == apn]
        if not candidates:
            reason = f"the Handover Indication is set, but this user has no connection to APN {apn} to hand over"
            raise _refusal(Causes.CONTEXT_NOT_FOUND, reason, _HANDOVER)
        named = (
            old for old in candidates if same_allocation(old.ipv4, paa.ipv4) or same_allocation(old.ipv6, paa.ipv6)
        )
        return next(named, candidates[0])

    async def _authorize(self, request: ConnectionRequest, profile: Profile) -> ApnConfiguration | None:
        connection = request.connection
        if profile.pgw.authorize:
            return await s6b.authorize(self._diameter, request, profile.plmn.value)
        if connection.emergency:
            unproven = Standing.UNAUTHENTICATED if connection.imsi else Standing.NO_IMSI
            standing = Standing.VALID if connection.authenticated else unproven
            decision = decide_emergency(profile.emergency.case, standing, connection.imei is not None)
            if decision.outcome is not Outcome.ACCEPT:
                raise _refusal(Causes.SERVICE_DENIED, decision.reason, decision.clause)
        return None

    def _replace_colliding(self, new: PdnConnection, profile: Profile, trace: Trace) -> None:
        for old in self.connections.of(new.user):
            if (old.interface, old.ebi) == (new.interface, new.ebi) and (
                old.apn == new.apn or not profile.pgw.ebi_per_apn
            ):
                reason = f"the new request has EBI {new.ebi} too, so it replaces the connection to {_description(old)}"
                trace.decide(release(reason, "TS 29.274 7.2.1"))
                self.connections.remove(old)
                self._give_back(old, TerminationCause.ADMINISTRATIVE)

    def _address(self, profile: Profile, pool: str | None, static: str | None) -> str:
        assert pool is not None
        reserved = self._store.provisioning.static_addresses(profile)
        if address := self.addresses.claim(static) if static else self.addresses.allocate(profile, reserved, pool):
            return address
        if static:
            reason = f"the static address {static} is in use by another connection"
            raise _refusal(Causes.MULTIPLE_PDN_CONNECTIONS_NOT_ALLOWED, reason, _ADDRESSING)
        raise _refusal(Causes.ALL_DYNAMIC_ADDRESSES_OCCUPIED, f"the pool {pool} is used up", _ADDRESSING)

    def _give_back(self, connection: PdnConnection, cause: int) -> list[asyncio.Future[Message]]:
        """Frees what the connection holds, here and in the other nodes. Their answers may be awaited."""
        for address in filter(None, (connection.ipv4, connection.ipv6)):
            self.addresses.release(address)
        sessions = ((gx, connection.gx_session), (s6b, connection.s6b_session))
        return [interface.terminate(self._diameter, connection, cause) for interface, session in sessions if session]


def _static_addresses(
    request: ConnectionRequest, subscribed: ApnConfiguration | None, owners: dict[str, str]
) -> list[str]:
    """The subscription's word counts. Without it, the gateway's does; an emergency has no subscription."""
    connection = request.connection
    if connection.emergency:
        return []
    if subscribed:
        return list(subscribed.static_addresses)
    asked = [address for address in (request.paa.ipv4, request.paa.ipv6) if address and not is_unspecified(address)]
    for address, owner in owners.items() if asked else ():
        if owner != connection.imsi and any(same_allocation(address, other) for other in asked):
            raise _refusal(
                Causes.REQUEST_REJECTED, f"the static address {address} is another subscriber's", _ADDRESSING
            )
    return asked


def _description(connection: PdnConnection) -> str:
    addresses = " and ".join(filter(None, (connection.ipv4, connection.ipv6)))
    kind = "the emergency APN" if connection.emergency else "APN"
    return f"{kind} {connection.apn} with {addresses}, QCI {connection.qos.qci}, ARP {connection.qos.arp}"


def _refusal(cause: int, reason: str, clause: str) -> Refused:
    return Refused(refuse(Cause(cause), reason, clause))
