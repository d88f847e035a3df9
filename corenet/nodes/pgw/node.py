"""The PGW's GTP-C side: requests from an access gateway, and their responses (TS 29.274 7.2)."""

import asyncio
import socket
from collections.abc import Iterator
from functools import partial

from corenet.journal import Caller, Trace
from corenet.nodes.pgw import gx
from corenet.nodes.pgw.actions import actions_of
from corenet.nodes.pgw.address_pools import subnet_around
from corenet.nodes.pgw.bearers import Bearers
from corenet.nodes.pgw.congestion import Congestion
from corenet.nodes.pgw.connection_lifecycle import ConnectionLifecycle, refusal
from corenet.nodes.pgw.connections import LTE, Bearer, PdnConnection
from corenet.nodes.pgw.create_session_request import read_request
from corenet.nodes.pgw.establishment import Establishment
from corenet.nodes.pgw.partial_failure import own_set
from corenet.nodes.pgw.rar_asr import RarAsrHandlers
from corenet.nodes.pgw.s6b_sessions import S6bSessions
from corenet.nodes.pgw.user_lock import UserLock
from corenet.nodes.pgw.user_plane import UserPlane
from corenet.nodes.session_directory import SessionDirectory
from corenet.policy.decision import Refused, accept, discard, release
from corenet.protocols.gtp import optional_ies
from corenet.protocols.gtp.interfaces import ACCESSES, ACCESSES_BY_NAME, S2A, S2B, is_same_sender
from corenet.protocols.gtp.message import IeValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.pco import answer_options
from corenet.protocols.gtp.values import Cause, Fteid, Paa
from corenet.protocols.identity import apn_name, is_imsi
from corenet.store import Store
from corenet.transport.diameter import DiameterNode
from corenet.transport.dispatcher import Handler
from corenet.transport.gtp import Context, GtpEndpoint, Request

_ACCEPTED = Cause(Causes.REQUEST_ACCEPTED)
_PARTLY_ACCEPTED, _UNKNOWN_BEARER = Cause(Causes.REQUEST_ACCEPTED_PARTIALLY), Cause(Causes.CONTEXT_NOT_FOUND)
_NO_SENDER = Fteid(S2B.control_type, 0)


class Pgw:
    """The PGW. It has the handlers of S2a and S2b: Create Session, Delete Session, Modify Bearer and the rest."""

    def __init__(
        self,
        diameter: DiameterNode,
        store: Store,
        directory: SessionDirectory,
        bound: socket.socket,
        bound_for_users: socket.socket,
        tun: str | None,
    ) -> None:
        self._environment, self._store = diameter.environment, store
        diameter.requests.obeys_overload_on = ("S6b", "Gx")
        self._congestion = Congestion(self._environment.clock, store, diameter.overload)
        self.procedures = ConnectionLifecycle(diameter, store, directory)
        self._bearers = Bearers(self.procedures)
        self._establishment = Establishment(self.procedures, self._bearers)
        self._s6b_sessions = S6bSessions(self.procedures, self._bearers)
        RarAsrHandlers(self.procedures, self._bearers, self._s6b_sessions)
        directory.actions |= actions_of(self.procedures)
        self.user_plane = UserPlane(
            self._environment, store, directory, self.procedures.connections, bound_for_users, tun, self._bearers.lose
        )
        handlers: dict[str, Handler[Request]] = {
            "Modify Bearer Command": self._change_subscribed_qos,
            "Create Session Request": self._create_session,
            "Modify Bearer Request": self._modify_bearer,
            "Delete Session Request": self._delete_session,
            "Delete PDN Connection Set Request": self._delete_set,
        }
        self.gtp = GtpEndpoint(
            self._environment, diameter.role, bound, store.restart_counter, self._recognise, handlers
        )
        path_management = self.procedures.path_management
        path_management.gtp, self.gtp.on_message = self.gtp, path_management.note_recovery
        path_management.probe_user_plane = self._probe_user_plane
        self.gtp.add_to_response = self._congestion.add_reports

    def set_down(self, down: bool) -> None:
        self.gtp.is_down = self.user_plane.is_down = down

    async def stop(self) -> None:
        self.gtp.stop()
        self.reset()
        self.user_plane.close()

    def drop_sessions_in_steps(self) -> Iterator[None]:
        return self.procedures.connections.drop_in_steps()

    def reset(self) -> None:
        self.user_plane.reset()
        self._bearers.reset()
        self.procedures.reset()

    async def _probe_user_plane(self, connections: list[PdnConnection]) -> None:
        settings, reason = self._store.profile.pgw, "its user-plane path has failed: GTP-U Echo is not answered"
        lost = await self.user_plane.path_management.unreachable(connections, settings.t3_seconds, settings.n3)

        def end(connection: PdnConnection, bearer: Bearer) -> None:
            if bearer.ebi == connection.ebi:
                self.procedures.drop(connection, reason, "TS 23.007 20.3.1")
            elif connection.bearers.get(bearer.ebi) is bearer:
                self._bearers.lose(connection, bearer, reason)

        if not self.user_plane.is_down:
            self._environment.tasks.in_slices(partial(end, *tunnel) for tunnel in lost)

    def _recognise(self, message: Message) -> Context:
        ies = message.ies
        if message.type.name != "Create Session Request":
            # A sender's F-TEID in these is not used: some gateways put their user-plane TEID in it.
            connection = self._addressed_by(message)
            if connection is None:
                access = S2A if "TWAN Identifier" in ies or S2A.set_role in ies else S2B
                return Context(access.name, access.gateway, Caller())
            access = ACCESSES_BY_NAME[connection.interface]
            return Context(access.name, access.gateway, connection.caller, connection.peer_control.teid)
        sender: Fteid = ies.get("Sender F-TEID", _NO_SENDER)
        access, imsi = ACCESSES.get(sender.interface_type, S2B), ies.get("IMSI", "")
        emergency = apn_name(ies.get("APN", "")) == self._store.profile.emergency.apn
        caller = Caller(imsi if is_imsi(imsi) else None, optional_ies.sound(ies, "MEI"), emergency)
        return Context(access.name, access.gateway, caller, sender.teid)

    async def _create_session(self, received: Request, trace: Trace) -> IeValues:
        profile, ies = self._store.profile, received.message.ies
        own_address = self._environment.advertised_address or received.destination[0]
        request = read_request(received.message, profile, trace.caller, own_address)
        connection, access, apn = request.connection, request.access, profile.apns[request.connection.apn]
        connection.local, connection.peer = (
            received.destination,
            self.procedures.path_management.address_of(ies["Sender F-TEID"], received),
        )
        self._congestion.admit(request, profile)
        cause = await self._establishment.connect(request, profile, trace)
        self._s6b_sessions.watch(connection)
        # The response is sent from the next iteration of the loop, and a request for a bearer must not overtake it.
        asyncio.get_running_loop().call_soon(self._bearers.follow_rules, connection)
        offered = apn.dns, apn.pcscf, apn.mtu, connection.ipv4, request.msisdn
        pco = answer_options(ies["PCO"], *offered) if "PCO" in ies else None
        apco = answer_options(ies["APCO"], *offered) if "APCO" in ies else None
        return {
            "Cause": cause,
            "PGW F-TEID": Fteid.at(access.pgw_control_type, connection.teid, own_address),
            "PAA": Paa(connection.ipv4, connection.ipv6),
            "AMBR": connection.ambr if connection.ambr != ies.get("AMBR") else None,
            "PCO": pco,
            "Bearer Context": {
                "EBI": connection.ebi,
                "Cause": _ACCEPTED,
                access.pgw_user_role: Fteid.at(access.pgw_user_type, connection.teid, own_address),
                "Bearer QoS": connection.qos if connection.qos != ies["Bearer Context"]["Bearer QoS"] else None,
                "Charging ID": connection.charging_id,
            },
            "PGW FQ-CSID": own_set(own_address, self.gtp.restart_counter).encode() if connection.peer_set else None,
            "APCO": apco,
            "IPv4 Configuration": subnet_around(connection.ipv4, apn.ipv4_pool)
            if connection.mode == "tscm" and connection.ipv4
            else None,
        }

    async def _modify_bearer(self, received: Request, trace: Trace) -> IeValues:
        ies = received.message.ies
        async with self._lock_for(received.message):
            connection = self._connection_of(received.message)
            if connection.interface != S2B.name:
                raise Refused(discard("S2a has no such message", "TS 29.274 7.7.5"))
            connection.wlan = ies.get("WLAN Location Information")
            await self.procedures.move_tunnel(connection, ies.get("UE Local IP Address"), ies.get("UE UDP Port"))
        trace.decide(accept(f"the UE's local address is {connection.ue_local_address or 'unknown'}", "TS 29.274 7.2.7"))
        asyncio.get_running_loop().call_soon(self._bearers.follow_rules, connection)
        # NOTE 1 of table 7.2.7-1: each Bearer Context is answered, though S2b has nothing to change in one.
        ebis = [members["EBI/0"] for members in ies.get("Bearer Context/0", ()) if "EBI/0" in members]
        outcomes = [{"EBI": ebi, "Cause": _ACCEPTED if ebi in connection.bearers else _UNKNOWN_BEARER} for ebi in ebis]
        is_partial = any(ebi not in connection.bearers for ebi in ebis)
        return {"Cause": _PARTLY_ACCEPTED if is_partial else _ACCEPTED, "Bearer Context": outcomes or None}

    async def _change_subscribed_qos(self, received: Request, trace: Trace) -> IeValues:
        ies, connections = received.message.ies, self.procedures.connections
        async with self._lock_for(received.message):
            connection = self._connection_of(received.message)
            _check_sender(received.message, connection)
            if connection.emergency:
                raise refusal(
                    Causes.SERVICE_DENIED, "no subscription applies to an emergency connection", "TS 23.402 4.5.7.2.1"
                )
            if ies["Bearer Context"]["EBI"] != connection.ebi:
                raise refusal(Causes.CONTEXT_NOT_FOUND, f"the default bearer is {connection.ebi}", "TS 29.274 7.2.14.1")
            qos = ies["Bearer Context"].get("Bearer QoS", connection.qos)
            await gx.report_subscribed_qos(self.procedures.diameter, connection, qos, ies["AMBR"])
        if connection not in connections:
            raise refusal(Causes.CONTEXT_NOT_FOUND, "the connection has ended meanwhile", "TS 29.274 7.2.14.1")
        clause = ACCESSES_BY_NAME[connection.interface].clauses.subscribed_qos
        trace.decide(accept(f"the PCRF gives QCI {connection.qos.qci} and ARP {connection.qos.arp}", clause))
        with self.procedures.path_management.answering(connection, received):
            await self._bearers.answer_command(connection, received.message.sequence)
        return {}

    async def _delete_session(self, received: Request, trace: Trace) -> IeValues:
        message, ies = received.message, received.message.ies
        async with self._lock_for(message):
            connection = self._connection_of(message)
            _check_sender(message, connection)
            if (ebi := ies.get("Linked EBI", connection.ebi)) != connection.ebi:
                reason = f"Linked EBI is {ebi}, but the default bearer of this connection is {connection.ebi}"
                raise refusal(Causes.CONTEXT_NOT_FOUND, reason, message.type.clause)
            if connection not in self.procedures.connections:
                trace.decide(accept("it has crossed the PGW's Delete Bearer Request", message.type.clause))
                return {"Cause": _ACCEPTED}
            access = ACCESSES_BY_NAME[connection.interface]
            clause = "TS 23.402 16.9.1" if connection.mode == "mcm" else access.clauses.detach
            trace.decide(release(f"disconnected from APN {connection.apn}", clause))
            _take_last_location(connection, ies)
            await self.procedures.disconnect(connection)
        return {"Cause": _ACCEPTED}

    def _delete_set(self, received: Request, trace: Trace) -> IeValues:
        lost = self.procedures.path_management.sets.named_in(received.message)
        trace.decide(accept(f"the sets that have failed hold {len(lost)} of the connections", "TS 29.274 7.9.2"))
        self.procedures.path_management.drop_all(lost, "its gateway reports a partial failure", "TS 23.007 17.2.4")
        return {"Cause": _ACCEPTED}

    def _lock_for(self, message: Message) -> UserLock:
        """The lock of the user whom a message is about. The connection may have gone by the time it is acquired."""
        return self.procedures.connections.lock_for(self._connection_of(message).user)

    def _connection_of(self, message: Message) -> PdnConnection:
        if connection := self._addressed_by(message):
            return connection
        reason = f"no connection has the TEID {message.teid or 0:#x}; use the one in the PGW's F-TEID"
        raise refusal(Causes.CONTEXT_NOT_FOUND, reason, "TS 29.274 5.5.2")

    def _addressed_by(self, message: Message) -> PdnConnection | None:
        """The connection with the message's TEID.

        Delete Session Request goes before any other procedure, so it also finds one that is being released (7.2.9.1).
        """
        connections = self.procedures.connections
        if (connection := connections.get(message.teid)) and connection.interface != LTE:
            return connection
        return connections.leaving.get(message.teid or 0) if message.type.name == "Delete Session Request" else None


def _check_sender(message: Message, connection: PdnConnection) -> None:
    given, known = message.ies.get("Sender F-TEID"), connection.peer_control
    if given and not is_same_sender(given, known, connection.peer_user_plane):
        reason = f"Sender F-TEID is not that of the Create Session Request, {known.teid:#x} at {known.addresses[0]}"
        raise refusal(Causes.INVALID_PEER, reason, message.type.clause)


def _take_last_location(connection: PdnConnection, ies: IeValues) -> None:
    """Records the UE's last location. An ePDG that gives no WLAN location withdraws the old (TS 23.402 7.4.3.1)."""
    if connection.interface == S2A.name:
        connection.wlan = ies.get("TWAN Identifier", connection.wlan)
        return
    connection.wlan = ies.get("WLAN Location Information")
    if "UE Local IP Address" in ies:
        connection.ue_local_address, connection.ue_udp_port = ies["UE Local IP Address"], ies.get("UE UDP Port")
