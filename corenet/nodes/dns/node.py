"""The DNS node, which answers from the zone of the active profile. It never asks another server."""

import socket

from corenet.journal import Address, Trace
from corenet.nodes.dns.zone import Zone
from corenet.policy.decision import Refused, refuse
from corenet.profile import Profile
from corenet.protocols.dns import Message, Rcode, Result
from corenet.protocols.dns_names import DOMAIN
from corenet.runtime.tables import BoundedTable
from corenet.store import Store
from corenet.transport.dns import DnsServer
from corenet.transport.environment import Environment

_MOST_OWN_ADDRESSES = 16


class Dns:
    """The DNS node."""

    def __init__(
        self, environment: Environment, store: Store, udp: socket.socket, tcp: socket.socket, pgw: str | None
    ) -> None:
        """`pgw` is the address of this core's PGW, if that listens on one address alone."""
        self._environment, self._store, self._pgw = environment, store, pgw
        self._zones: BoundedTable[str, tuple[Profile, Zone]] = BoundedTable(_MOST_OWN_ADDRESSES)
        self.server = DnsServer(environment, udp, tcp, self._answer)

    def _answer(self, query: Message, destination: Address, trace: Trace) -> Message:
        name, zone = _checked_name(query), self._zone_at(destination[0])
        answers = zone.records(name, query.type)
        if not answers:
            return query.response(Rcode.NXDOMAIN if answers is None else Rcode.NOERROR, (), (zone.soa,))
        hosts = dict.fromkeys(one.data.rpartition(" ")[2].removesuffix(".") for one in answers if '"a"' in one.data)
        additional = tuple(one for host in hosts for kind in ("A", "AAAA") for one in zone.records(host, kind) or ())
        return query.response(Rcode.NOERROR, answers, (), additional)

    def _zone_at(self, reached: str) -> Zone:
        advertised, profile = self._environment.advertised_address, self._store.profile
        own = advertised or reached
        if (known := self._zones.get(own)) is None or known[0] is not profile:
            self._zones.put(own, known := (profile, Zone(profile, own, advertised or self._pgw or own)))
        return known[1]


def _checked_name(query: Message) -> str:
    def refusal(rcode: Rcode, reason: str, clause: str) -> Refused:
        return Refused(refuse(Result(int(rcode)), reason, clause))

    if query.opcode:
        raise refusal(Rcode.NOTIMP, f"opcode {query.opcode} is no standard query", "RFC 1035 4.1.1")
    if query.defect or query.name is None:
        raise refusal(Rcode.FORMERR, query.defect or "it has no question", "RFC 1035 4.1")
    if query.edns > 0:
        raise refusal(Rcode.BADVERS, f"it is of EDNS version {query.edns}", "RFC 6891 6.1.3")
    name = query.name.lower()
    if not f".{name}".endswith(f".{DOMAIN}") or query.question_class != "IN" or query.type in ("AXFR", "IXFR"):
        raise refusal(
            Rcode.REFUSED, f"this server answers only for names under {DOMAIN}, one at a time", "RFC 1035 4.1.1"
        )
    return name
