"""Partial failure handling: the connections by the FQ-CSID that their gateway gave them (TS 23.007 17.2)."""

from corenet.nodes.pgw.connections import PdnConnection
from corenet.policy.decision import Refused, refuse
from corenet.protocols.gtp import optional_ies
from corenet.protocols.gtp.interfaces import ACCESSES, ACCESSES_BY_NAME
from corenet.protocols.gtp.message import IeValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, FqCsid, pack_address

_CLAUSE = "TS 29.274 7.9.1"


class ConnectionSets:
    def __init__(self) -> None:
        self._members: dict[tuple[str, FqCsid], dict[PdnConnection, None]] = {}

    def __len__(self) -> int:
        return len(self._members)

    def add(self, connection: PdnConnection) -> None:
        if connection.peer_set:
            self._members.setdefault((connection.interface, connection.peer_set), {})[connection] = None

    def remove(self, connection: PdnConnection) -> None:
        if connection.peer_set:
            key = connection.interface, connection.peer_set
            del self._members[key][connection]
            if not self._members[key]:
                del self._members[key]

    def follow(self, connection: PdnConnection, ies: IeValues) -> None:
        """Moves a connection to the set that a response names (17.2.5). One that began without a set gets none."""
        members = self._members.get((connection.interface, connection.peer_set), ()) if connection.peer_set else ()
        new = optional_ies.sound(ies, ACCESSES_BY_NAME[connection.interface].set_role_in_response)
        if new and connection in members:
            self.remove(connection)
            connection.peer_set = new
            self.add(connection)

    def named_in(self, request: Message) -> list[PdnConnection]:
        """The connections that a Delete PDN Connection Set Request names. Raises Refused."""
        accesses = [access for access in ACCESSES.values() if access.set_role in request.ies]
        if not accesses:
            raise _faulty(request, Causes.CONDITIONAL_IE_MISSING, "ePDG FQ-CSID", "or TWAN FQ-CSID is missing")
        if len(accesses) > 1:
            reason = "it has the FQ-CSIDs of both an ePDG and a TWAN; send one request for each"
            raise Refused(refuse(Cause(Causes.INVALID_MESSAGE_FORMAT), reason, _CLAUSE))
        interface, role = accesses[0].name, accesses[0].set_role
        try:
            lists = [FqCsid.decode(data) for data in request.ies[role]]
        except ValueError as error:
            raise _faulty(request, Causes.MANDATORY_IE_INCORRECT, role, f"cannot be read: {error}") from None
        sets = dict.fromkeys(one._replace(csids=(csid,)) for one in lists for csid in one.csids)
        return [connection for one in sets for connection in self._members.get((interface, one), ())]


def own_set(address: str, restart_counter: int) -> FqCsid:
    """The PGW's FQ-CSID. It fails only as a whole, so it has one set, and another after each restart (17.2.2)."""
    return FqCsid(int(":" in address), pack_address(address), (restart_counter,))


def _faulty(request: Message, code: int, name: str, problem: str) -> Refused:
    role = request.type.layout.named(name)
    return Refused(refuse(Cause(code, (role.type, role.instance)), f"{name} {problem}", _CLAUSE))
