"""Damages messages element by element, so that lengths stay right and the damage gets past the framing."""

from collections.abc import Callable
from typing import NamedTuple

_AWKWARD = [
    *(octet * size for octet in (b"\0", b"\xff", b"0") for size in (0, 1, 2, 4, 8, 15, 16, 300)),
    *(
        text.encode()
        for text in (
            "²³٣١" * 4,
            "\n\x1b[2J",
            "@",
            ".",
            "*",
            "sos",
            "İß",
            "0@sos.",
            "imei@sos.invalid",
            "::",
            "9" * 5000,
        )
    ),
    b"\x7f\xff\xff\xff",
    b"\x80\0\0\0",
    b"\xed\xa0\x80",
]


class ElementCache(NamedTuple):
    """One protocol's type-length-value coding. An element is a head and a body."""

    cut: Callable  # the size of the head, the end of the body, and the start of the next
    join: Callable

    def split(self, data):
        """None unless it is all elements."""
        found = []
        while data:
            head, end, following = self.cut(data.ljust(12, b"\0"))
            if not head <= end <= len(data):
                return None
            found.append((data[:head], data[head:end]))
            data = data[following:]
        return found


def _with_length(head, place, width, length):
    return head[:place] + (length % 256**width).to_bytes(width) + head[place + width :]


def _padded(data):
    return data + bytes(-len(data) % 4)


AVPS = ElementCache(
    lambda data: (12 if data[4] & 0x80 else 8, size := int.from_bytes(data[5:8]), size + 3 & ~3),
    lambda head, body: _padded(_with_length(head, 5, 3, len(head + body)) + body),
)
IES = ElementCache(
    lambda data: (4, size := 4 + int.from_bytes(data[1:3]), size),
    lambda head, body: _with_length(head, 1, 2, len(body)) + body,
)
RADIUS_ATTRIBUTES = ElementCache(
    lambda data: (2, data[1], data[1]), lambda head, body: _with_length(head, 1, 1, 2 + len(body[:253])) + body[:253]
)
AKA_ATTRIBUTES = ElementCache(
    lambda data: (2, 4 * data[1], 4 * data[1]),
    lambda head, body: _padded(_with_length(head, 1, 1, len(body[:1018]) + 5 >> 2) + body[:1018]),
)
IKE_PAYLOADS = ElementCache(  # here the first octet is a payload's own type
    lambda data: (4, size := int.from_bytes(data[2:4]), size),
    lambda head, body: _with_length(head, 2, 2, 4 + len(body)) + body,
)
_EAP_HEADS = (bytes.fromhex("000001ce"), bytes([79]))  # EAP-Payload, EAP-Message


class Damage:
    """Every method returns a damaged copy. `donors` are elements of sound messages, to put where they do not belong."""

    def __init__(self, random, donors, fuzzer=None):
        self.random, self._donors, self._fuzzer = random, donors, fuzzer

    def octets(self, data):
        random = self.random
        place, choice = random.randrange(len(data) + 1), random.randrange(8)
        if self._fuzzer and choice < 3:
            return self._fuzzer(data, len(data) + 32)
        if choice == 3:
            return random.choice(_AWKWARD)
        if choice == 4:
            return data[:place]
        if choice == 5:
            return data[:place] + random.choice(_AWKWARD) + data[place + random.randrange(3) :]
        old = data[place - 1] if data else 0
        new = random.choice(
            (old ^ 1 << random.randrange(8), old + 1 & 255, old - 1 & 255, 0, 255, random.randrange(256))
        )
        return data[:-1] + bytes([new]) if place == 0 else data[: place - 1] + bytes([new]) + data[place:]

    def elements(self, coding, data, depth=0):
        random, found = self.random, coding.split(data)
        if not found or depth > 4:
            return self.octets(data)
        place, choice = random.randrange(len(found)), random.randrange(12)
        (head, body), donor = found[place], random.choice(self._donors.get(coding) or found)
        if choice == 0:
            del found[place]
        elif choice == 1:
            found[place:place] = [found[place]] * random.choice((1, 1, 1, 40))
        elif choice in (2, 3):
            found.insert(place, donor)
        elif choice == 4:
            found[place] = head, donor[1]
        elif choice == 5:
            index = random.randrange(len(head))
            found[place] = head[:index] + bytes([head[index] ^ 1 << random.randrange(8)]) + head[index + 1 :], body
        elif choice == 6:
            for _ in range(random.choice((1, 20))):
                found[place] = head, coding.join(*found[place])
        else:
            is_eap = coding in (AVPS, RADIUS_ATTRIBUTES) and head.startswith(_EAP_HEADS)
            found[place] = head, self.eap(body) if is_eap else self.elements(coding, body, depth + 1)
        return b"".join(coding.join(*element) for element in found)

    def eap(self, data):
        start = 16 if data[4:5] == b"\xfe" else 8
        if self.random.random() < 0.2 or not AKA_ATTRIBUTES.split(data[start:]):
            data = self.octets(data)
        else:
            data = data[:start] + self.elements(AKA_ATTRIBUTES, data[start:])
        return _with_length(data, 2, 2, len(data)) if self.random.random() < 0.9 else data

    def diameter(self, data):
        return self._message(AVPS, data, 20, (1, 3, 0))

    def eap_in_diameter(self, data):
        found = AVPS.split(data[20:]) or ()
        avps = (AVPS.join(head, self.eap(body) if head.startswith(_EAP_HEADS) else body) for head, body in found)
        data = data[:20] + b"".join(avps)
        return _with_length(data, 1, 3, len(data))

    def gtp_c(self, data):
        return self._message(IES, data, 12 if data[:1] and data[0] & 8 else 8, (2, 2, 4))

    def radius(self, data):
        return self._message(RADIUS_ATTRIBUTES, data, 20, (2, 2, 0))

    def gtp_u(self, data):
        if self.random.random() < 0.3 or len(data) < 9:
            return self.octets(data)
        packet = _with_checksums(self.octets(data[8:])) if self.random.random() < 0.8 else self.octets(data[8:])
        return _with_length(data[:8], 2, 2, len(packet)) + packet

    def ike_payloads(self, data):
        return self.elements(IKE_PAYLOADS, data) if self.random.random() < 0.95 else self.octets(data)

    def _message(self, coding, data, header, length):
        choice = self.random.random()
        if choice < 0.05:
            return self.octets(data)
        if choice < 0.1:
            data = self.octets(data[:header]).ljust(header, b"\0")[:header] + data[header:]
        else:
            data = data[:header] + self.elements(coding, data[header:])
        return _with_length(data, length[0], length[1], len(data) - length[2])


def elements_in(coding, data):
    """At any depth."""
    for head, body in coding.split(data) or ():
        yield head, body
        yield from elements_in(coding, body)


def _with_checksums(packet):
    def summed(data, place, covered=b""):
        whole = covered + data[:place] + data[place + 2 :]
        total = int.from_bytes(whole + bytes(len(whole) % 2)) % 0xFFFF
        return data[:place] + (0xFFFF - total).to_bytes(2) + data[place + 2 :]

    if len(packet) < 28 or (packet[0] >> 4 == 6 and len(packet) < 48):
        return packet
    if packet[0] >> 4 == 6:
        head, protocol = _with_length(packet[:40], 4, 2, len(packet) - 40), packet[6]
    else:
        head, protocol = summed(_with_length(packet[:20], 2, 2, len(packet)), 10), packet[9]
    body = packet[len(head) :]
    pseudo = head[8 if len(head) == 40 else 12 :] + len(body).to_bytes(2) + protocol.to_bytes(2)
    return head + summed(body, 6 if protocol == 17 else 2, b"" if protocol == 1 else pseudo)
