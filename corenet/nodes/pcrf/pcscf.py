"""A stand-in for a P-CSCF, which places a tester's calls over Rx."""

from corenet.journal import Caller, Trace
from corenet.nodes.pcrf.sessions import IpCanSession
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.pcc import FlowStatus
from corenet.protocols.gtp.values import unpack_address
from corenet.transport.diameter import DiameterNode, Service

_AUDIO, _IDENTITIES = names_in("Media-Type").AUDIO, names_in("AF-Requested-Data").EPC_LEVEL_IDENTITIES
_RATE, _UE_PORT, _FAR_PORT = 64_000, 50_000, 40_000
_FAR_ENDS = {4: "192.0.2.20", 8: "2001:db8::20"}  # where the APN has no P-CSCF; nothing is sent there


class Pcscf:
    """An Rx client of this core's PCRF. It connects on first use."""

    def __init__(self, pcrf: DiameterNode) -> None:
        self._pcrf = pcrf
        self._diameter = DiameterNode(pcrf.environment, "P-CSCF", f"pcscf.{pcrf.realm}", pcrf.realm)
        self._diameter.offer(Service("Rx", {"ASR": self._on_abort}, lambda request: Caller(), is_client=True))
        self.identity = self._diameter.identity

    async def stop(self) -> None:
        await self._diameter.stop()

    async def place(self, session: IpCanSession, service_urn: str | None, servers: tuple[str, ...]) -> Message:
        dialler = self._diameter.diallers.get("Rx") or self._diameter.dial("Rx", self._pcrf, own_node=True)
        await dialler.ensure()
        address = session.addresses[0]
        is_ipv4, offset = len(address) == 4, 2 * len(session.calls)
        far = next((server for server in servers if (":" not in server) == is_ipv4), _FAR_ENDS[len(address)])
        ue = unpack_address(address) if is_ipv4 else f"{unpack_address(address + bytes(8))}/64"
        near, far = f"{ue} {_UE_PORT + offset}", f"{far} {_FAR_PORT + offset}"  # RTCP shares them (RFC 5761)
        flows = [f"permit out 17 from {far} to {near}", f"permit in 17 from {near} to {far}"]
        avps = {
            "Media-Component-Description": {
                "Media-Component-Number": 1,
                "Media-Sub-Component": {"Flow-Number": 1, "Flow-Description": flows},
                "Media-Type": _AUDIO,
                "Max-Requested-Bandwidth-UL": _RATE,
                "Max-Requested-Bandwidth-DL": _RATE,
                "Flow-Status": FlowStatus.ENABLED,
            },
            "Framed-IP-Address" if is_ipv4 else "Framed-IPv6-Prefix": address if is_ipv4 else bytes((0, 64)) + address,
            "Service-URN": service_urn,
            "AF-Requested-Data": _IDENTITIES if service_urn else None,
        }
        timeout = self._pcrf.environment.limits.s6b_answer_timeout  # the PCRF waits for the PGW first
        return await self._diameter.request("Rx", "AAR", avps, session.caller, session.emergency, timeout)

    async def hang_up(self, session_id: str, caller: Caller) -> Message:
        avps = {"Session-Id": session_id, "Termination-Cause": epc.TerminationCause.LOGOUT}
        return await self._diameter.request("Rx", "STR", avps, caller, caller.emergency)

    def _on_abort(self, request: Message, trace: Trace) -> AvpValues:
        self._pcrf.environment.tasks.start(self.hang_up(request.get("Session-Id"), trace.caller))
        return {}
