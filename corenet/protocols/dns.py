"""DNS messages as plain values. dnspython reads and writes them, and is imported on first use."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

HEADER_SIZE = 12
QUERY, RESPONSE = "Query", "Response"

_PLAIN_SIZE, _EDNS_SIZE = 512, 1232  # over UDP


class Rcode(IntEnum):
    NOERROR = 0
    FORMERR = 1
    SERVFAIL = 2
    NXDOMAIN = 3
    NOTIMP = 4
    REFUSED = 5
    BADVERS = 16


class Result(NamedTuple):
    code: int

    def __str__(self) -> str:
        return next((rcode.name for rcode in Rcode if rcode == self.code), f"RCODE {self.code}")


class Record(NamedTuple):
    name: str
    ttl: int
    type: str
    data: str

    def __str__(self) -> str:
        return f"{self.name}. {self.ttl} IN {self.type} {self.data}"


@dataclass(frozen=True)
class Message:
    identifier: int
    is_request: bool
    name: str | None = None  # of the question, with no final dot
    type: str = "A"
    question_class: str = "IN"
    opcode: int = 0
    wants_recursion: bool = False
    edns: int = -1  # the version
    largest: int = _PLAIN_SIZE  # that the asker takes
    rcode: int = Rcode.NOERROR
    is_authoritative: bool = False
    is_truncated: bool = False
    answers: tuple[Record, ...] = ()
    authority: tuple[Record, ...] = ()
    additional: tuple[Record, ...] = ()
    defect: str | None = None
    wire: bytes | None = None

    @property
    def title(self) -> str:
        return QUERY if self.is_request else RESPONSE

    def response(self, rcode: int, *sections: tuple[Record, ...]) -> "Message":
        answers, authority, additional = (*sections, (), (), ())[:3]
        emptied = replace(self, is_request=False, edns=min(self.edns, 0), is_truncated=False, defect=None, wire=None)
        filled = replace(emptied, rcode=rcode, answers=answers, authority=authority, additional=additional)
        return replace(filled, is_authoritative=rcode in (Rcode.NOERROR, Rcode.NXDOMAIN))


def decode(wire: bytes) -> Message:
    """Decodes a message. It does not raise; what is wrong goes into `defect`."""
    import dns.exception
    import dns.flags
    import dns.message
    import dns.rdataclass
    import dns.rdatatype

    bare = Message(int.from_bytes(wire[:2]), len(wire) >= HEADER_SIZE and not wire[2] & 0x80, wire=wire)
    try:
        read = dns.message.from_wire(wire, ignore_trailing=True)
    except (dns.exception.DNSException, ValueError) as error:
        return replace(bare, defect=f"it cannot be read: {str(error).rstrip('.')[:200]}")
    answers, authority, additional = (
        tuple(
            Record(records.name.to_text(True), records.ttl, dns.rdatatype.to_text(records.rdtype), record.to_text())
            for records in section
            for record in records
        )
        for section in read.sections[1:]
    )
    message = replace(
        bare,
        opcode=read.opcode(),
        wants_recursion=bool(read.flags & dns.flags.RD),
        edns=read.edns,
        largest=max(_PLAIN_SIZE, min(read.payload, _EDNS_SIZE)),
        rcode=read.rcode(),
        is_authoritative=bool(read.flags & dns.flags.AA),
        is_truncated=bool(read.flags & dns.flags.TC),
        answers=answers,
        authority=authority,
        additional=additional,
    )
    if len(questions := read.sections[0]) != 1:
        return replace(message, defect=f"it has {len(questions)} questions, not one")
    kind, question_class = dns.rdatatype.to_text(questions[0].rdtype), dns.rdataclass.to_text(questions[0].rdclass)
    return replace(message, name=questions[0].name.to_text(True), type=kind, question_class=question_class)


def encode(message: Message) -> bytes:
    """Encodes a message.

    What does not fit the asker's size is left out, with TC if the answer needs it (RFC 2181 9).
    """
    if message.wire is not None:
        return message.wire
    import dns.flags
    import dns.message
    import dns.name
    import dns.opcode
    import dns.rcode
    import dns.rrset

    built = dns.message.Message(message.identifier)
    flags = {dns.flags.QR: not message.is_request, dns.flags.AA: message.is_authoritative}
    flags |= {dns.flags.TC: message.is_truncated, dns.flags.RD: message.wants_recursion}
    built.flags = dns.flags.Flag(sum(flag for flag, is_set in flags.items() if is_set) | message.opcode << 11)
    if message.edns >= 0:
        built.use_edns(message.edns, payload=_EDNS_SIZE)
    built.set_rcode(dns.rcode.Rcode.make(message.rcode))
    if message.name is not None:
        built.question = [
            dns.rrset.from_text(dns.name.from_text(message.name), 0, message.question_class, message.type)
        ]
    for section, records in zip(
        built.sections[1:], (message.answers, message.authority, message.additional), strict=True
    ):
        section += [
            dns.rrset.from_text(dns.name.from_text(name), ttl, "IN", kind, data) for name, ttl, kind, data in records
        ]
    return built.to_wire(dns.name.root, message.largest, prefer_truncation=True)


def read_record(line: str) -> Record:
    """Parses a record as `str` writes it. Raises ValueError."""
    import dns.exception

    name, ttl, record_class, kind, data = line.split(maxsplit=4)
    record = Record(name.removesuffix("."), int(ttl), kind.upper(), data)
    try:
        if record_class.upper() != "IN" or not 0 <= record.ttl < 1 << 31:
            raise ValueError
        [checked] = decode(encode(Message(0, False, record.name, answers=(record,), largest=65535))).answers
    except dns.exception.DNSException:
        raise ValueError from None
    return checked
