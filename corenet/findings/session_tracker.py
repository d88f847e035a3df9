"""Follows each gateway's sessions across its interfaces, and says where one message contradicts an earlier one."""

from collections.abc import Callable, Iterator

from corenet.findings import bearers, connections, trusted_wlan
from corenet.findings.authorization import CLAUSES, AaaRequestChecks
from corenet.findings.catalogue import Departure
from corenet.findings.overload import OverloadCheck
from corenet.findings.session_state import Authorization, Connection, Gateway, SessionState
from corenet.journal import Address, MessageEntry
from corenet.profile import Profile
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.epc import DEREGISTRATIONS, ApnConfiguration
from corenet.protocols.diameter.message import Message as DiameterMessage
from corenet.protocols.diameter.trusted_wlan import DeaFlags, modes_in
from corenet.protocols.gtp.interfaces import ACCESSES, ACCESSES_BY_NAME
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.values import Cause, Paa
from corenet.protocols.identity import parse_nai
from corenet.protocols.radius import Packet
from corenet.runtime.clock import Clock, Timer
from corenet.runtime.limits import Limits
from corenet.runtime.tables import BoundedTable, RecentTable

_ACCESS_INTERFACES = {access.aaa_interface: access for access in ACCESSES.values()}
_UES_OWN_DOING = (epc.TerminationCause.LOGOUT, epc.TerminationCause.USER_MOVED)
_ENDED = Gateway(), False  # an answer that is late, or repeated, does not bring the session back


class SessionTracker:
    """Keeps the session state up to date from the messages, and checks each message against it.

    `report` takes the departures that show only when time has passed. Unless the tracker `sees_all` that a gateway
    sends, it keeps no authorization, and so compares nothing with one.
    """

    def __init__(
        self,
        clock: Clock,
        limits: Limits,
        dictionary: Dictionary,
        report: Callable[[MessageEntry, Departure], object],
        sees_all: bool,
    ) -> None:
        self._clock, self._limits, self._report = clock, limits, report
        self.state, self._sees_all = SessionState(limits), sees_all
        now, many, briefly = clock.now, limits.remembered_answers, limits.eap_round_timeout
        # By Session-Id, the gateway and whether it has given an IMEI.
        self._der_senders: RecentTable[str, tuple[Gateway, bool]] = RecentTable(now, many, briefly)
        self._requests: RecentTable[tuple[Address, int], Connection] = RecentTable(now, many, briefly)
        self._challenged: BoundedTable[tuple[str, str], bool] = BoundedTable(limits.sessions)
        self._own_requests: RecentTable[tuple[str, int], GtpMessage] = RecentTable(now, many, briefly)
        self._released: RecentTable[int, Connection] = RecentTable(now, many, briefly)  # by the PGW, by its TEID
        self._aaa_checks = AaaRequestChecks(dictionary, sees_all)
        self._overload = OverloadCheck(clock, limits)
        self._has_reported_overload = False
        self.watches: dict[Authorization, Timer] = {}

    def stop(self) -> None:
        while self.watches:
            self.watches.popitem()[1].cancel()
        requests = self._der_senders, self._requests, self._own_requests
        for table in (self.state, *requests, self._challenged, self._released):
            table.clear()  # which frees in slices

    def diameter_request(self, entry: MessageEntry, request: DiameterMessage, profile: Profile) -> Iterator[Departure]:
        host, session_id = request.get("Origin-Host", "").lower(), request.get("Session-Id", "")
        known = self.state.authorizations.get(session_id)
        if self._has_reported_overload and "OC-Supported-Features" in request.values:
            yield from self._overload.request(entry, request, profile, known is not None)
        if (entry.interface, entry.message) in CLAUSES and request.values:
            yield from self._aaa_checks.departures(
                entry.interface, entry.message, request, known, profile, self._clock.now()
            )
        if entry.message == "CER":
            self._gateway(host, request.get("Origin-State-Id"))
        elif entry.message == "DER":
            earlier = self._der_senders.get(session_id)
            has_imei = bool(request.get("Terminal-Information")) or (earlier is not None and earlier[1])
            self._der_senders.put(session_id, (self._gateway(host, None), has_imei))
            if known and known.awaits_s2a_report:
                known.awaits_s2a_report = False
                yield from trusted_wlan.in_s2a_report(request, known)
        elif entry.message == "STR" and entry.interface in _ACCESS_INTERFACES:
            self._end(session_id, entry, profile, request.get("Termination-Cause") in _UES_OWN_DOING)
        elif entry.interface == "SWx" and entry.message in ("MAR", "SAR"):
            key, kind = (host, entry.caller.imsi or ""), request.get("Server-Assignment-Type")
            if entry.message == "MAR":
                self._challenged.put(key, True)
            elif kind in DEREGISTRATIONS:
                self._challenged.pop(key, None)
            elif kind == epc.ServerAssignment.REGISTRATION and not self._challenged.get(key):
                text = "The user is being registered, but no vector was fetched. Authenticate it first, with MAR."
                yield Departure("sar-without-mar", text, results.UNABLE_TO_COMPLY)

    def diameter_sent(self, entry: MessageEntry, message: DiameterMessage, profile: Profile) -> None:
        if not message.is_request:
            self._answer_sent(entry, message, profile)
        elif entry.interface == "STa" and (known := self.state.authorizations.get(message.get("Session-Id"))):
            known.owes_location |= message.get("Re-Auth-Request-Type") == epc.ReAuthRequestType.AUTHORIZE_ONLY

    def _answer_sent(self, entry: MessageEntry, answer: DiameterMessage, profile: Profile) -> None:
        if "OC-OLR" in answer.values:
            self._has_reported_overload = True
            self._overload.answer_sent(entry, answer)
        if entry.interface not in _ACCESS_INTERFACES or entry.message not in ("DEA", "AAA"):
            return
        identity = answer.get("Mobile-Node-Identifier")
        if not identity and answer.values.get("Result-Code") == results.MULTI_ROUND_AUTH.code:
            return
        session_id = answer.get("Session-Id", "")
        if entry.message == "DEA" and not identity and not answer.succeeded:
            if answer.result != results.TOO_BUSY:
                self._end(session_id, entry, profile)
            return
        apns = tuple(map(ApnConfiguration.read, answer.groups("APN-Configuration")))
        half_time = self._clock.now() + seconds / 2 if (seconds := answer.get("Session-Timeout")) else None
        if entry.message == "AAA":
            if answer.succeeded and (known := self.state.authorizations.get(session_id)):
                known.apns, known.half_time = apns or known.apns, half_time
            elif entry.interface == "SWm" and answer.result == results.AUTHORIZATION_REJECTED:
                self._end(session_id, entry, profile)  # with no STR (TS 29.273 7.1.2.2.4)
        elif self._sees_all and (asked := self._der_senders.get(session_id)) is not _ENDED:
            gateway, has_imei = asked or (Gateway(), False)
            authorization = Authorization(
                session_id=session_id,
                interface=entry.interface,
                gateway=gateway,
                caller=entry.caller,
                authenticated=parse_nai(identity or "").imei is None,
                emergency=entry.caller.emergency,
                apns=apns,
                has_msisdn=bool(epc.read_subscription_id(answer, epc.SubscriptionIdType.END_USER_E164)),
                has_imei=has_imei or bool(answer.get("Terminal-Information")),
                mode=min(modes_in(answer), default=None) if entry.interface == "STa" else None,
                server=answer.get("Origin-Host"),
                awaits_s2a_report=answer.has_flag("DEA-Flags", DeaFlags.S2A_CONNECTIVITY),
                half_time=half_time,
            )
            self.state.authorize(authorization)
        else:
            self._end(session_id, entry, profile)

    def gtp_request(self, entry: MessageEntry, request: GtpMessage, profile: Profile) -> Iterator[Departure]:
        ies, key = request.ies, (entry.hop.source, request.sequence)
        if request.fatal_defect:
            return
        if entry.message == "Create Session Request":
            if access := ACCESSES.get(ies["Sender F-TEID"].interface_type):
                new = connections.requested_connection(ies, access, self.state, profile)
                if new.authorization:
                    entry.caller.learn(new.authorization.caller.imsi, new.authorization.caller.imei)
                self._requests.put(key, new)
                yield from connections.departures(new, ies, self.state, profile)
        elif entry.message == "Delete Session Request" and (old := self.state.connections.get(request.teid or 0)):
            yield from connections.in_later_request(old, request)
            if connections.is_deleted_by(old, request):
                self._disconnect(old, entry, profile)
        elif entry.message == "Modify Bearer Command" and (old := self.state.connections.get(request.teid or 0)):
            yield from connections.in_later_request(old, request)

    def gtp_request_sent(self, entry: MessageEntry, request: GtpMessage) -> None:
        self._own_requests.put((entry.hop.destination[0], request.sequence), request)

    def gtp_response(self, entry: MessageEntry, response: GtpMessage, profile: Profile) -> Iterator[Departure]:
        request = self._own_requests.pop((entry.hop.source[0], response.sequence))
        if request and request.type.response == entry.message and entry.interface in ACCESSES_BY_NAME:
            yield from bearers.departures(request, response, ACCESSES_BY_NAME[entry.interface])
            is_release = entry.message == "Delete Bearer Response" and "Linked EBI" in request.ies
            if is_release and (released := self._released_by(request, response)):
                self._disconnect(released, entry, profile)

    def _released_by(self, request: GtpMessage, response: GtpMessage) -> Connection | None:
        """The connection that a Delete Bearer exchange is about. Only a live core has called `forget` for it."""
        still_known = self.state.connections.get(response.teid or 0)
        is_meant = still_known is not None and still_known.sender.teid == request.teid
        return self._released.pop(response.teid or 0) or (still_known if is_meant else None)

    def forget(self, session_id: str | None, teid: int | None) -> None:
        if session_id:
            self._der_senders.put(session_id, _ENDED)
        if authorization := self.state.end(session_id or ""):
            self._cancel_watch(authorization)
        if connection := self.state.connections.get(teid or 0):
            self.state.disconnect(connection)
            self._released.put(connection.teid, connection)
            if connection.authorization and not connection.authorization.has_connections_left:
                self._cancel_watch(connection.authorization)

    def gtp_response_sent(self, entry: MessageEntry, response: GtpMessage, profile: Profile) -> None:
        fteid = response.ies.get("PGW F-TEID")
        new = self._requests.pop((entry.hop.destination, response.sequence)) if fteid else None
        if new and fteid and (response.ies.get("Cause") or Cause(0)).is_success:
            new.teid, new.ipv4 = fteid.teid, (response.ies.get("PAA") or Paa()).ipv4
            self.state.connect(new)
            if new.authorization and new.authorization.is_open:
                self._watch(new.authorization, entry, None, profile)

    def radius_response_sent(self, entry: MessageEntry, packet: Packet) -> None:
        """Notes that an Access-Accept authorizes its user.

        It notes no more, since RADIUS carries no subscription, and the end of a session need not show.
        """
        if self._sees_all and packet.name == "Access-Accept" and (user := packet.get("User-Name")):
            caller, authenticated = entry.caller, parse_nai(user).imei is None
            self.state.authorize(
                Authorization(
                    f"RADIUS;{user};{caller.emergency}",
                    "RADIUS",
                    Gateway(),
                    caller,
                    authenticated,
                    caller.emergency,
                    None,
                    False,
                    False,
                )
            )

    def _end(self, session_id: str, entry: MessageEntry, profile: Profile, has_ue_left: bool = False) -> None:
        """Ends an access session, and watches for a PDN connection that is left.

        When the network ends a session on STa, an emergency connection stays (TS 29.273 5.1.2.2.2, 5.1.2.3.4).
        """
        if authorization := self.state.end(session_id):
            access = _ACCESS_INTERFACES[entry.interface]
            authorization.spares_emergency = access.trusted and not has_ue_left
            text = "The access session ended, but its PDN connection is left. Send Delete Session Request too."
            departure = Departure("pdn-connection-left", text, clause=access.clauses.detach)
            self._watch(authorization, entry, departure if authorization.has_connections_left else None, profile)

    def _disconnect(self, connection: Connection, request: MessageEntry | None, profile: Profile) -> None:
        self.state.disconnect(connection)
        authorization = connection.authorization
        if authorization and not authorization.has_connections_left:
            # In MCM a UE stays attached without a PDN connection.
            must_end = authorization.is_open and authorization.mode != "mcm" and authorization.interface != "RADIUS"
            text = f"The PDN connection ended, but its {authorization.interface} session is left. Send STR too."
            clause = ACCESSES_BY_NAME[connection.interface].clauses.termination
            departure = Departure("access-session-left", text, clause=clause)
            self._watch(authorization, request, departure if must_end else None, profile)

    def _watch(
        self, authorization: Authorization, entry: MessageEntry | None, departure: Departure | None, profile: Profile
    ) -> None:
        """Reports the departure when the grace has passed, unless it is called again before."""
        self._cancel_watch(authorization)
        has_room = len(self.watches) < self._limits.remembered_answers
        if entry and departure and has_room and departure.rule not in profile.findings.mute:
            grace = profile.findings.grace_seconds
            self.watches[authorization] = self._clock.call_later(grace, self._expire, authorization, entry, departure)

    def _cancel_watch(self, authorization: Authorization) -> None:
        if timer := self.watches.pop(authorization, None):
            timer.cancel()

    def _expire(self, authorization: Authorization, entry: MessageEntry, departure: Departure) -> None:
        del self.watches[authorization]
        self._report(entry, departure)

    def _gateway(self, host: str, state_id: int | None) -> Gateway:
        gateway = self.state.gateways.get(host)
        if gateway is None or (state_id and gateway.state_id and state_id != gateway.state_id):
            gateway = Gateway(recovery_before_restart=gateway.recovery if gateway else None)
        gateway.state_id = state_id or gateway.state_id
        self.state.gateways.put(host, gateway)
        return gateway
