"""How the messages of one connection are named to the tap: by interface, command and the roles at both ends."""

from corenet.journal import Caller, Hop, MessageEntry
from corenet.journal.diameter_view import DiameterView
from corenet.protocols.diameter.message import REQUEST, Message
from corenet.transport.diameter.links import Link
from corenet.transport.environment import Environment

_Label = tuple[str, str, Hop]  # the interface and the name of a message, and its way


class Labels:
    """Makes the entries of one connection's messages."""

    def __init__(self, environment: Environment, link: Link, role: str, peer_role: str | None) -> None:
        """`peer_role` is given where the application does not tell it."""
        self._dictionary, self._view = environment.dictionary, DiameterView(environment.dictionary, environment.twan)
        self._link, self._role, self._fixed_peer_role = link, role, peer_role
        self._known: dict[tuple[int, int, int, bool], _Label] = {}
        self._internal = False
        self.peer_role = "peer"

    def name_peer(self, application_id: int | None, internal: bool) -> None:
        """Sets the peer's role in the base protocol's messages, from the one application that it has in common."""
        self.peer_role, self._internal = self._peer_role_in(application_id or 0), internal
        self._known.clear()

    def entry(self, message: Message, caller: Caller, outwards: bool) -> MessageEntry:
        key = message.application_id, message.command_code, message.flags & REQUEST, outwards
        interface, name, hop = self._known.get(key) or self._new_label(message, key)
        return MessageEntry(interface, name, caller, 0, 0, hop, self._view, message.wire or message)

    def _new_label(self, message: Message, key: tuple[int, int, int, bool]) -> _Label:
        dictionary, link, (application_id, command_code, _, outwards) = self._dictionary, self._link, key
        peer = self._peer_role_in(application_id if application_id in dictionary.applications_by_id else 0)
        hop = Hop(peer, self._role, link.scheme, link.remote, link.local, self._internal)
        label = (dictionary.interface(application_id), self._view.name(message), hop.reversed() if outwards else hop)
        if dictionary.command(application_id, command_code):  # a peer may make up any number of others
            self._known[key] = label
        return label

    def _peer_role_in(self, application_id: int) -> str:
        application = self._dictionary.applications_by_id[application_id]
        if self._fixed_peer_role or application_id == 0:
            return self._fixed_peer_role or self.peer_role
        return application.server if application.client == self._role else application.client
