"""Bearer binding: which bearer a PCC rule needs, and that bearer's QoS and packet filters (TS 23.203 6.1.1.4)."""

from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter

from corenet.nodes.pgw.connections import Bearer, PdnConnection
from corenet.protocols.diameter.pcc import Rule
from corenet.protocols.gtp.flows import UPLINK, Flow
from corenet.protocols.gtp.tft import MOST_FILTERS, PacketFilter
from corenet.protocols.qos import GBR_QCIS, Ambr, Qos

Key = tuple[int, int, bool, bool]  # the QCI and the three parts of the ARP

_NO_RATE = Ambr(0, 0)
_PRECEDENCES = 256
# A dedicated bearer needs an uplink filter, if need be one that fits nothing useful (TS 23.401 4.7.2.1).
_TO_DISCARD_PORT = Flow(UPLINK, 17, remote_ports=(9, 9))


def key_of(qos: Qos | None) -> Key | None:
    return qos[:4] if qos else None


def bindings(connection: PdnConnection) -> dict[Key | None, list[Rule]]:
    """The rules that need a dedicated bearer, by its QCI and ARP."""
    found: dict[Key | None, list[Rule]] = {}
    default = (None, key_of(connection.qos))
    for rule in sorted(connection.rules.values(), key=attrgetter("precedence")):
        if (key := key_of(rule.qos)) not in default:
            found.setdefault(key, []).append(rule)
    return found


def names_of(rules: Iterable[Rule]) -> frozenset[str]:
    return frozenset(rule.name for rule in rules)


def fit_one_bearer(rules: Iterable[Rule]) -> bool:
    return len(_flows_of(rules)) <= MOST_FILTERS


def can_follow(bearer: Bearer, rules: Sequence[Rule]) -> bool:
    """Whether a bearer can keep its rules as their QoS changes: it cannot gain or lose a GBR (TS 23.401 5.4.2.1)."""
    return bearer.rules == names_of(rules) and (bearer.qos.qci in GBR_QCIS) == (qos_of(rules).qci in GBR_QCIS)


def qos_of(rules: Sequence[Rule]) -> Qos:
    each = [rule.qos for rule in rules if rule.qos]
    if each[0].qci not in GBR_QCIS:
        return each[0]._replace(mbr=None, gbr=None)
    mbr, gbr = [qos.mbr or qos.gbr or _NO_RATE for qos in each], [qos.gbr or qos.mbr or _NO_RATE for qos in each]
    return each[0]._replace(mbr=Ambr(*map(sum, zip(*mbr, strict=True))), gbr=Ambr(*map(sum, zip(*gbr, strict=True))))


def filters_of(rules: Sequence[Rule], connection: PdnConnection, bearer: Bearer | None) -> list[PacketFilter]:
    """A bearer's packet filters. No two filters of a connection have one precedence (TS 24.301 6.4.2.4).

    Between bearers they keep the order of their rules. Where the numbers leave no gap, the other bearer gives way when
    it is updated next.
    """
    flows = _flows_of(rules)
    held = {one.flow: one.precedence for one in bearer.filters} if bearer else {}
    free = set(range(_PRECEDENCES)) - {one.precedence for each in connection.bearers.values() for one in each.filters}
    others = _ranked_filters(connection, bearer)
    filters = []
    for flow, rank in flows.items():
        lowest = max((number + 1 for other, number in others if other < rank), default=0)
        end = min((number for other, number in others if other > rank), default=_PRECEDENCES)
        first = min(max(min(rank, _PRECEDENCES - 1 - len(flows)), lowest), end)
        kept = [held[flow]] if flow in held else []
        in_order = (n for n in chain(range(first, end), reversed(range(lowest, first))) if n in free)
        nearest = (n for away in range(_PRECEDENCES) for n in (first + away, first - away - 1) if n in free)
        number = next(chain((n for n in kept if lowest <= n < end), in_order, kept, nearest))
        free.discard(number)
        filters.append(PacketFilter(number, flow))
    return filters


def _flows_of(rules: Iterable[Rule]) -> dict[Flow, int]:
    """The rules' flows, each with the precedence of the first rule that has it."""
    flows: dict[Flow, int] = {}
    for rule in sorted(rules, key=attrgetter("precedence")):
        for flow in rule.flows:
            flows.setdefault(flow, rule.precedence)
    if flows and not any(flow.direction & UPLINK for flow in flows):
        flows[_TO_DISCARD_PORT] = max(flows.values())
    return flows


def _ranked_filters(connection: PdnConnection, but: Bearer | None) -> list[tuple[int, int]]:
    """For each filter of the other bearers, the precedence of its rule and its own."""
    ranked: list[tuple[int, int]] = []
    for bearer in connection.bearers.values():
        if bearer is not but:
            ranks = _flows_of(connection.rules[name] for name in bearer.rules if name in connection.rules)
            ranked += ((ranks[one.flow], one.precedence) for one in bearer.filters if one.flow in ranks)
    return ranked
