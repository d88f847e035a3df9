"""Which bearer a packet belongs on (TS 23.401 4.7.2), and whether its gate is open (TS 23.203 4.3.2)."""

from collections.abc import Callable

from corenet.nodes.pgw.bearer_binding import key_of
from corenet.nodes.pgw.connections import Bearer, PdnConnection
from corenet.nodes.pgw.user_plane.drop_log import Dropped
from corenet.protocols.diameter.pcc import Rule
from corenet.protocols.gtp.flow_matching import FlowMatcher, Seen
from corenet.protocols.gtp.flows import DOWNLINK, UPLINK
from corenet.protocols.ip.describe import describe
from corenet.protocols.ip.packet import Packet
from corenet.runtime.text import quoted


def _rule_for(seen: Seen, connection: PdnConnection) -> Rule | None:
    """The fitting rule with the lowest precedence. Of two equal ones, that with a QoS of its own."""
    fitting = (rule for rule in connection.rules.values() if any(map(seen.fits, rule.flows)))
    return min(fitting, key=lambda rule: (rule.precedence, rule.qos in (None, connection.qos)), default=None)


class Classifier:
    """Matches packets against packet filters and PCC rules."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._matcher = FlowMatcher(now)

    def reset(self) -> None:
        self._matcher.reset()

    def downlink_bearer(self, connection: PdnConnection, packet: Packet) -> Bearer:
        """The bearer whose fitting filter has the lowest precedence, or else the default one.

        The default bearer has no filters, so a rule of its own that comes first is looked for among the rules.
        """
        default = connection.bearers[connection.ebi]
        if len(connection.bearers) == 1:
            return default
        seen = self._matcher.see(packet, DOWNLINK)
        fitting = (
            (one.precedence, bearer.ebi)
            for bearer in connection.bearers.values()
            for one in bearer.filters
            if seen.fits(one.flow)
        )
        bearer = connection.bearers[min(fitting, default=(0, connection.ebi))[1]]
        rule = _rule_for(seen, connection) if bearer.rules else None
        return default if rule and key_of(rule.qos) in (None, key_of(connection.qos)) else bearer

    def admits_uplink(self, bearer: Bearer, packet: Packet) -> bool:
        if not bearer.filters:
            return True
        seen = self._matcher.see(packet, UPLINK)
        return any(seen.fits(one.flow) for one in bearer.filters)

    def check_gate(self, connection: PdnConnection, packet: Packet, direction: int) -> None:
        """Raises Dropped if the packet's rule has its gate closed in this direction."""
        if all(rule.gate & direction for rule in connection.rules.values()):
            return
        rule = _rule_for(self._matcher.see(packet, direction), connection)
        if rule and not rule.gate & direction:
            reason = f"{describe(packet)} fits rule {quoted(rule.name)}, whose Flow-Status closes its gate"
            raise Dropped(f"gate {direction}", reason, "TS 23.203 4.3.2")
