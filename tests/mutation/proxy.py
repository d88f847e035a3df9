"""A proxy for all that the reference ePDG sends on SWm, S2b and SWu.

It shows each message to a function as a tree of plain values. On SWu it sits inside the ePDG, before the protection.
"""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

from corenet.access.epdg import ike_sa_init
from corenet.protocols.diameter.message import Message as DiameterMessage
from corenet.protocols.ikev2.numbers import Exchange, notice_name
from corenet.protocols.ikev2.payloads import Delete, Notify, Sa
from corenet.transport import ike
from corenet.transport.tap import NoTap

HEADER = "header"


class Outgoing(NamedTuple):
    interface: str
    name: str  # with its place in the procedure, where that makes it another message
    tree: dict  # its header, and its AVPs, IEs or payloads by name

    @property
    def kind(self):
        return f"{self.interface} {self.name}"


Change = Callable[[Outgoing], dict | None]  # returns the tree to send, or None to lose the message


class Proxy(NoTap):
    """Is the ePDG's tap for Diameter and GTP, and while `on_swu` lasts also has its IKE messages."""

    def __init__(self, change: Change, delay: Callable[[Outgoing], float] = lambda message: 0):
        self._change, self._delay = change, delay
        self._held = {}  # the seconds for which each IKE datagram waits; None for ever

    def depart(self, entry, message, transmit, close=None):
        is_diameter = isinstance(message, DiameterMessage)
        # The sender of a request may choose its identifiers, so only an answer's are shown.
        if is_diameter:
            name, body = _diameter_name(entry.message, message), "values"
            fields = ["flags", "application_id", *([] if message.is_request else ["hop_by_hop", "end_to_end"])]
        else:
            name, body = entry.message, "ies"
            fields = ["teid", "priority", *([] if message.is_request else ["sequence"])]
        header = {field: getattr(message, field) for field in fields}
        outgoing = Outgoing("SWm" if is_diameter else "S2b", name, {HEADER: header, **getattr(message, body)})
        if (tree := self._change(outgoing)) is not None:
            tree = dict(tree)
            changed = replace(message, **tree.pop(HEADER), **{body: tree}, wire=None)
            _after(self._delay(outgoing), partial(transmit, changed))
        return True

    @contextmanager
    def on_swu(self):
        sealed, seal, in_clear, send = ike.Exchanges._sealed, ike.seal, ike_sa_init.in_clear, ike.Path.send

        def seal_changed(keys, header, payloads, largest):
            header, payloads, seconds = self._on_ike(header, payloads)
            wires = seal(keys, header, payloads, largest)
            self._held |= dict.fromkeys(wires, seconds)
            return wires

        def sealed_by_either(exchanges, *arguments):
            with patch.object(ike, "seal", seal_changed if exchanges._roles[0] == "ePDG" else seal):
                return sealed(exchanges, *arguments)

        def in_clear_changed(header, payloads):
            header, payloads, seconds = self._on_ike(header, payloads)
            message = in_clear(header, payloads)
            self._held[message.wire] = seconds
            return message

        def send_unless_held(path, wire):
            if (seconds := self._held.get(wire, 0)) is not None:
                _after(seconds, partial(send, path, wire))

        with ExitStack() as stack:
            stack.enter_context(patch.object(ike.Exchanges, "_sealed", sealed_by_either))
            stack.enter_context(patch.object(ike_sa_init, "in_clear", in_clear_changed))
            stack.enter_context(patch.object(ike.Path, "send", send_unless_held))
            yield

    def _on_ike(self, header, payloads):
        fields = header._asdict()
        if header.exchange == Exchange.IKE_SA_INIT:
            del fields["responder_spi"]  # the ePDG's to choose
        tree = {HEADER: fields}
        for payload in payloads:
            name = f"N({notice_name(payload.type)})" if isinstance(payload, Notify) else payload.NAME
            tree[f"{name} {len(tree)}" if name in tree else name] = payload
        outgoing = Outgoing("SWu", _ike_name(header, payloads), tree)
        if (changed := self._change(outgoing)) is None:
            return header, payloads, None
        payloads = [payload for name, payload in changed.items() if name != HEADER and payload is not None]
        return header._replace(**changed[HEADER]), payloads, self._delay(outgoing)


def _after(seconds, send):
    if seconds:
        asyncio.get_running_loop().call_later(seconds, send)
    else:
        send()


def _diameter_name(name, message):
    if name != "DER":
        return name
    return "DER (first)" if message.get("EAP-Payload")[4:5] == b"\1" else "DER (later)"


def _ike_name(header, payloads):
    kinds = set(map(type, payloads))
    if any(isinstance(one, Notify) and one.is_error for one in payloads):
        return f"{header.name} (refusal)"
    if header.exchange == Exchange.IKE_AUTH:
        place = "last" if Sa in kinds else "first" if header.message_id == 1 else "later"
        return f"{header.name} ({place})"
    return f"{header.name} (deletion)" if Delete in kinds else header.name
