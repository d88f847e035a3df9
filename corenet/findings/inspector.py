"""Looks at each message between the core and a peer, and keeps the findings."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from corenet.findings import diameter, gtp
from corenet.findings.catalogue import RULES, Departure
from corenet.findings.session_tracker import SessionTracker
from corenet.journal import Entry, FindingEntry, Journal, MessageEntry
from corenet.journal.trace import Incident, IncidentKind
from corenet.policy.decision import Refused, refuse
from corenet.profile import Profile
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.message import Message as DiameterMessage
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.radius import Packet
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.tables import RecentTable

_INCIDENTS = {
    IncidentKind.UNANSWERED: (
        "request-unanswered",
        "The {message} got no answer in time. Answer every request, if only with an error.",
    ),
    IncidentKind.NO_CER: (
        "diameter-no-cer",
        "It is the first message on its connection. Send CER, and wait for the CEA.",
    ),
    IncidentKind.NOT_GTPV2: ("gtp-grammar", "{reason}. Send only GTPv2-C to this port."),
    IncidentKind.RADIUS_MALFORMED: ("radius-grammar", "{reason}. Encode it as the clause says."),
    IncidentKind.RADIUS_UNAUTHENTIC: ("radius-authenticator", "{reason}. Sign each request with this client's secret."),
}


class Inspector:
    """Holds each message to the rules. It needs the messages and a clock, and neither a socket nor a node.

    Findings are kept apart from the journal too, so that a busy core does not push them out of it unseen.
    """

    def __init__(
        self,
        journal: Journal,
        clock: Clock,
        limits: Limits,
        dictionary: Dictionary,
        profile: Callable[[], Profile],
        sees_all: bool,
    ) -> None:
        self._sees_all = sees_all
        self._journal, self._clock, self._limits = journal, clock, limits
        self._dictionary, self._profile = dictionary, profile
        self._tracker = SessionTracker(clock, limits, dictionary, self._report, self._sees_all)
        # So that a retransmission, or the next round of an EAP exchange, does not repeat a finding.
        self._seen: RecentTable[int, list[Departure]] = RecentTable(
            clock.now, limits.remembered_answers, limits.gtp_duplicate_time
        )
        self.identities: dict[str, tuple[str, str]] = {}  # host and realm, by the role of a node
        self.inapplicable: set[str] = set()  # rules that need the traffic of a node that runs elsewhere
        self.has_connection: Callable[[int], object] = lambda teid: True
        self.findings: deque[FindingEntry] = deque(maxlen=limits.findings)
        self.dropped = 0

    @property
    def pending(self) -> int:
        """How many sessions have ended on one interface and still have time to end on the other."""
        return len(self._tracker.watches)

    def reset(self) -> None:
        """Forgets what it has seen of the sessions."""
        self._tracker.stop()
        self._tracker = SessionTracker(self._clock, self._limits, self._dictionary, self._report, self._sees_all)
        self._seen.clear()

    def clear_findings(self) -> None:
        self.findings.clear()
        self.dropped = 0

    def received(self, entry: MessageEntry, message: Any) -> Refused | None:
        """Inspects a peer's message. Returns the refusal that `strict` calls for."""
        profile = self._profile()
        if isinstance(message, DiameterMessage):
            found = self._in_diameter(entry, message, profile)
        else:
            found = self._in_gtp(entry, message, profile) if isinstance(message, GtpMessage) else []
        if found and profile.findings.strict and message.is_request:
            for rule, text, code, values, clause, _ in found:
                if code and rule not in profile.findings.mute and rule not in self.inapplicable:
                    reason = f"the profile is strict about {rule}: {text.removesuffix('.')}"
                    return Refused(refuse(code, reason, clause or RULES[rule].clause), dict(values or {}))
        return None

    def sent(self, entry: MessageEntry, message: Any) -> None:
        """Takes note of what the core has told a peer."""
        if isinstance(message, DiameterMessage):
            self._tracker.diameter_sent(entry, message, self._profile())
        elif isinstance(message, Packet):
            self._tracker.radius_response_sent(entry, message)
        elif isinstance(message, GtpMessage) and message.is_request:
            self._tracker.gtp_request_sent(entry, message)
        elif entry.message == "Create Session Response":
            self._tracker.gtp_response_sent(entry, message, self._profile())
            if (fteid := message.ies.get("PGW F-TEID")) and not self.has_connection(fteid.teid):
                self._tracker.forget(None, fteid.teid)  # it ended while a fault held the response back

    def session_ended(self, session: Any) -> None:
        """Forgets a session. The core may end one without a message, and then the gateway has nothing left to end."""
        self._tracker.forget(getattr(session, "session_id", None), getattr(session, "teid", None))

    def note(self, incident: Incident) -> None:
        """Raises the finding for what a transport has reported."""
        kind, subject, reason, clause = incident
        rule, text = _INCIDENTS[kind]
        text = text.format(message=subject.message, reason=reason[:1].upper() + reason[1:])
        self._report(subject, Departure(rule, text, clause=clause))

    def _in_diameter(self, entry: MessageEntry, message: DiameterMessage, profile: Profile) -> list[Departure]:
        found = list(diameter.departures(message, self._dictionary))
        if message.is_request:
            if own := self.identities.get(entry.hop.receiver):
                found += diameter.misdirected(message, *own)
            found += self._tracker.diameter_request(entry, message, profile)
        if found:
            is_round = entry.message == "DER" and not diameter.opens_exchange(message)
            key = hash(message.get("Session-Id"))
            earlier = (self._seen.get(key) or []) if is_round else []
            self._report_all(entry, (new for new in found if new[:2] not in [old[:2] for old in earlier]))
            self._seen.put(key, [departure._replace(values=None) for departure in found])
        return found

    def _in_gtp(self, entry: MessageEntry, message: GtpMessage, profile: Profile) -> list[Departure]:
        key = hash((entry.hop.source, message.wire))
        found = self._seen.get(key)
        if found is None:
            observe = self._tracker.gtp_request if message.is_request else self._tracker.gtp_response
            found = [*gtp.departures(message, profile), *observe(entry, message, profile)]
            self._seen.put(key, found)
            if found:
                self._report_all(entry, found)
        return found

    def _report_all(self, entry: Entry, departures: Iterable[Departure]) -> None:
        for departure in departures:
            self._report(entry, departure)

    def _report(self, entry: Entry, departure: Departure) -> None:
        rule = RULES[departure.rule]
        if rule.name in self._profile().findings.mute or rule.name in self.inapplicable:
            return
        severity = departure.severity or rule.severity
        said = (rule.name, severity, departure.clause or rule.clause, departure.text)
        finding = FindingEntry(entry.interface, entry.message, entry.caller, 0, 0, entry.seq or None, *said)
        self.dropped += len(self.findings) == self.findings.maxlen
        self.findings.append(finding)
        self._journal.counters.findings[rule.name, severity] += 1
        self._journal.add(finding)
