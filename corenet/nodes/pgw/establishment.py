"""A Create Session Request, from the checks to the connection (TS 23.402 7.2.4, 7.2.5, 8.6.2, 16.2 and 16.10)."""

from collections.abc import Awaitable

from corenet.journal import Trace
from corenet.nodes.pgw import gx, s6b
from corenet.nodes.pgw.address_pools import is_unspecified, same_allocation
from corenet.nodes.pgw.bearers import Bearers
from corenet.nodes.pgw.connection_lifecycle import ADDRESSING, ConnectionLifecycle, refusal
from corenet.nodes.pgw.connections import LTE, PdnConnection
from corenet.nodes.pgw.create_session_request import ConnectionRequest
from corenet.policy.decision import Decision, Outcome, accept, release
from corenet.policy.emergency import CallerKind, decide_emergency
from corenet.policy.pdn_type import Families, choose_families
from corenet.policy.timed_out_requests import is_timed_out
from corenet.profile import Profile
from corenet.protocols.diameter.epc import ApnConfiguration, TerminationCause
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause
from corenet.protocols.identity import are_two_devices


class Establishment:
    """Sets up a PDN connection, or hands one over: S6b authorization, addresses, and the IP-CAN session."""

    def __init__(self, procedures: ConnectionLifecycle, bearers: Bearers) -> None:
        self._procedures, self._connections, self._diameter = procedures, procedures.connections, procedures.diameter
        self._environment, self._bearers = procedures.diameter.environment, bearers

    async def connect(self, request: ConnectionRequest, profile: Profile, trace: Trace) -> Cause:
        """Completes `request.connection`. Raises Refused, and then leaves nothing behind."""

        def steps() -> Awaitable[Decision]:
            self._check_timeout(request)
            self._check_overlap(request.connection, profile)
            return (self._hand_over if request.handover else self._establish)(request, profile, trace)

        decision = await self._procedures.complete(request.connection, steps)
        trace.decide(decision)
        assert isinstance(decision.code, Cause)
        return decision.code

    def _check_timeout(self, request: ConnectionRequest) -> None:
        if is_timed_out(request.connection.originated, request.maximum_wait, self._environment.clock.wall()):
            reason = f"the gateway gave up on the request {request.maximum_wait} ms after its Origination Time Stamp"
            raise refusal(Causes.TIMED_OUT_REQUEST, f"{reason}; check that the clocks agree", "TS 29.274 13.3.2")

    def _check_overlap(self, new: PdnConnection, profile: Profile) -> None:
        if new.originated and any((old.originated or 0) >= new.originated for old in self._colliding(new, profile)):
            reason = "its Origination Time Stamp is not later than that of the connection that it would replace"
            raise refusal(Causes.LATE_OVERLAPPING_REQUEST, reason, "TS 29.274 13.2.2")

    async def _establish(self, request: ConnectionRequest, profile: Profile, trace: Trace) -> Decision:
        connection, apn = request.connection, profile.apns[request.connection.apn]
        dual_allowed = request.dual_address_flag or not profile.pgw.require_dual_address_flag
        offered = Families(bool(apn.ipv4_pool), bool(apn.ipv6_pool))
        families, cause = choose_families(request.families, offered, dual_allowed)
        subscribed = await self._authorize(request, profile)
        self._check_timeout(request)
        self._replace_colliding(connection, profile, trace)
        owners = self._procedures.store.provisioning.static_addresses(profile)
        await self._procedures.allocate(connection, profile, families, _static_addresses(request, subscribed, owners))
        await gx.establish(self._diameter, connection, gx.on_wlan(request), request.msisdn)
        self._check_timeout(request)
        clause = request.access.clauses.emergency if connection.emergency else request.access.clauses.attach
        return accept(f"connected to {connection.description}", clause, cause)

    async def _hand_over(self, request: ConnectionRequest, profile: Profile, trace: Trace) -> Decision:
        connection, old, clause = request.connection, self._handed_over(request), request.access.clauses.handover
        await self._authorize(request, profile)
        self._check_timeout(request)  # once the PCRF is told, there is no way back
        await gx.hand_over(self._diameter, old, gx.on_wlan(request))
        if old not in self._connections:
            raise refusal(Causes.CONTEXT_NOT_FOUND, "the connection to hand over has ended meanwhile", clause)
        self._connections.remove(old)
        self._replace_colliding(connection, profile, trace)
        connection.ipv4, connection.ipv6, connection.charging_id = old.ipv4, old.ipv6, old.charging_id
        connection.qos, connection.ambr, connection.rules = old.qos, old.ambr, old.rules
        connection.gx_session, connection.gx_request_number = old.gx_session, old.gx_request_number
        connection.has_media = old.has_media or old.inactivity is not None  # so that the timer starts anew
        old.ipv4 = old.ipv6 = old.gx_session = None
        if (old.interface, old.peer, old.ebi) == (connection.interface, connection.peer, connection.ebi):
            self._procedures.give_back(old, TerminationCause.USER_MOVED)
        else:
            moved = release(f"the connection has moved to {connection.interface}", clause)
            cause = Causes.MOVED_FROM_3GPP if old.interface == LTE else None
            self._environment.tasks.start(
                self._procedures.tell_of_release(old, cause, moved, TerminationCause.USER_MOVED)
            )
        kept = Families(connection.ipv4 is not None, connection.ipv6 is not None)
        code = Cause(Causes.REQUEST_ACCEPTED if kept == request.families else Causes.NEW_PDN_TYPE_NETWORK_PREFERENCE)
        return accept(f"handed over the connection to {connection.description}", clause, code)

    def _handed_over(self, request: ConnectionRequest) -> PdnConnection:
        apn, paa = request.connection.apn, request.paa
        candidates = [old for old in reversed(self._within_reach_of(request.connection)) if old.apn == apn]
        if not candidates:
            reason = f"the Handover Indication is set, but this user has no connection to APN {apn} to hand over"
            raise refusal(Causes.CONTEXT_NOT_FOUND, reason, "TS 29.274 8.4")
        named = (
            old for old in candidates if same_allocation(old.ipv4, paa.ipv4) or same_allocation(old.ipv6, paa.ipv6)
        )
        return next(named, candidates[0])

    async def _authorize(self, request: ConnectionRequest, profile: Profile) -> ApnConfiguration | None:
        connection = request.connection
        if profile.pgw.authorize:
            return await s6b.authorize(self._diameter, request, profile.plmn.value)
        if connection.emergency:
            unproven = CallerKind.UNAUTHENTICATED if connection.imsi else CallerKind.NO_IMSI
            standing = CallerKind.VALID if connection.authenticated else unproven
            decision = decide_emergency(profile.emergency.case, standing, connection.imei is not None)
            if decision.outcome is not Outcome.ACCEPT:
                raise refusal(Causes.SERVICE_DENIED, decision.reason, decision.clause)
        return None

    def _within_reach_of(self, new: PdnConnection) -> list[PdnConnection]:
        """The user's connections, but for another device's emergency call, which no request in that name may touch."""
        return [
            old for old in self._connections.of(new.user) if not (old.emergency and are_two_devices(old.imei, new.imei))
        ]

    def _colliding(self, new: PdnConnection, profile: Profile) -> list[PdnConnection]:
        same_bearer = (
            old for old in self._within_reach_of(new) if (old.interface, old.ebi) == (new.interface, new.ebi)
        )
        return [old for old in same_bearer if old.apn == new.apn or not profile.pgw.ebi_per_apn]

    def _replace_colliding(self, new: PdnConnection, profile: Profile, trace: Trace) -> None:
        if not self._connections.of(new.user):
            return
        for old in self._colliding(new, profile):
            reason = f"the new request has EBI {new.ebi} too, so it replaces the connection to {old.description}"
            trace.decide(release(reason, "TS 29.274 7.2.1"))
            self._connections.remove(old)
            self._procedures.give_back(old, TerminationCause.ADMINISTRATIVE)
        for old in () if profile.pgw.ebi_per_apn else self._within_reach_of(new):
            if old.interface == new.interface and (bearer := old.bearers.get(new.ebi)):
                self._bearers.lose(old, bearer, "a new connection has its EBI")  # a dedicated one, so only it ends


def _static_addresses(
    request: ConnectionRequest, subscribed: ApnConfiguration | None, owners: dict[str, str]
) -> list[str]:
    """The static addresses to assign: the subscription's, or without one the gateway's. An emergency has none."""
    connection = request.connection
    if connection.emergency:
        return []
    if subscribed:
        return list(subscribed.static_addresses)
    asked = [address for address in (request.paa.ipv4, request.paa.ipv6) if address and not is_unspecified(address)]
    for address, owner in owners.items() if asked else ():
        if owner != connection.imsi and any(same_allocation(address, other) for other in asked):
            raise refusal(Causes.REQUEST_REJECTED, f"the static address {address} is another subscriber's", ADDRESSING)
    return asked
