"""The entry points that get damaged input. Each has `seeds`, `donors`, `damaged(data, damage)` and `take(data)`."""

from tests.hostile.damage import AKA_ATTRIBUTES, AVPS, IES, RADIUS_ATTRIBUTES, Damage, elements_in
from tests.hostile.ike import Ikev2
from tests.hostile.parsers import Parsers
from tests.hostile.recordings import Recorder, with_one_from_inside
from tests.hostile.steps import ACTIONS, PROFILES, Player, Step, pack, unpack
from tests.support.peers import DICTIONARY

_DIAMETER_STEPS = [kind for kind in Step if kind <= Step.TO_CLIENT]


class _Calls:
    """Recorded calls, in which `harms` damages some kinds of step, and any step may be lost, repeated or late."""

    def __init__(self, rig):
        self._player = Player(rig)
        calls = self.record(Recorder(rig, self._player))
        self.seeds, self.take = list(map(pack, calls)), self._player.play
        sent = [(Step.GTP_C, data) for data, _, _ in rig.sent]  # with the PGW's overload reports
        self.donors = _donors([step for call in calls for step in call] + sent)

    def damaged(self, data, damage):
        random, steps = damage.random, unpack(data) or unpack(self.seeds[0])
        own = [place for place, (kind, _) in enumerate(steps) if kind in self.harms]
        if own and random.random() < 0.8:
            kind, wire = steps[place := random.choice(own)]
            steps[place] = kind, self.harms[kind](damage, wire)
            return pack(steps)
        place, choice = random.randrange(len(steps)), random.randrange(7)
        new = [
            steps.pop(place) if choice < 2 else steps[place],
            (Step.ACTION, bytes([random.randrange(len(ACTIONS))])),
            (Step.WAIT, bytes([random.choice((1, 9, 21, 130))])),
            (Step.SWITCH, bytes([random.randrange(len(PROFILES))])),
            random.choice(unpack(random.choice(self.seeds))),
        ]
        if choice:
            steps.insert(random.randrange(len(steps) + 1), new[max(choice - 2, 0)])
        return pack(steps)


def _steps_of(recordings):
    return [steps for steps, _ in recordings]


class Diameter(_Calls):
    harms = dict.fromkeys(_DIAMETER_STEPS, Damage.diameter)

    def record(self, recorder):
        calls = [*recorder.trusted(), *recorder.untrusted(), recorder.congested()]
        return _steps_of([*calls, recorder.base()]) + with_one_from_inside(calls)


class GtpC(_Calls):
    harms = dict.fromkeys([Step.GTP_C], Damage.gtp_c)

    def record(self, recorder):
        return _steps_of([*recorder.untrusted(), *recorder.trusted(), recorder.congested()])


class GtpU(_Calls):
    harms = dict.fromkeys([Step.GTP_U], Damage.gtp_u)

    def record(self, recorder):
        return _steps_of(recorder.user_packets())


class Eap(_Calls):
    harms = dict.fromkeys([Step.TO_AAA], Damage.eap_in_diameter)

    def record(self, recorder):
        calls = _steps_of(recorder.authentications() + recorder.trusted())
        return [[step for step in call if step[0] != Step.TO_AAA or step[1][5:8] == b"\0\1\x0c"] for call in calls]


class Radius(_Calls):
    harms = dict.fromkeys([Step.RADIUS], Damage.radius)

    def record(self, recorder):
        return _steps_of(recorder.radius())


class Order(GtpC):
    """Sound messages only, for the state machines."""

    harms = ()


TARGETS = {
    "diameter": Diameter,
    "gtp-c": GtpC,
    "gtp-u": GtpU,
    "eap": Eap,
    "radius": Radius,
    "ikev2": Ikev2,
    "order": Order,
    "parsers": Parsers,
}


def _donors(steps):
    """The elements of the calls, and one of each type that the dictionaries know."""
    found = {coding: {} for coding in (AVPS, IES, RADIUS_ATTRIBUTES, AKA_ATTRIBUTES)}
    for kind, data in steps:
        coding, start = {Step.GTP_C: (IES, 12), Step.RADIUS: (RADIUS_ATTRIBUTES, 20)}.get(kind, (AVPS, 20))
        for head, body in elements_in(coding, data[start:]):
            found[coding][head, body] = None
            found[AKA_ATTRIBUTES] |= dict.fromkeys(AKA_ATTRIBUTES.split(body[8:]) or ())
    commands = [
        command for application in DICTIONARY.applications.values() for command in application.commands.values()
    ]
    for name in sorted({name for command in commands for name in command.request.known | command.answer.known}):
        avp = DICTIONARY.avps[name]
        head = avp.code.to_bytes(4) + (b"\xc0\0\0\0" + avp.vendor.to_bytes(4) if avp.vendor else b"\x40\0\0\0")
        found[AVPS][head, (1).to_bytes(avp.type.size or 4)] = None
    for number in range(256):
        found[IES][bytes([number, 0, 0, 0]), b"\1" * (1 + number % 9)] = None
        found[RADIUS_ATTRIBUTES][bytes([number, 0]), b"\0\0\0\1"] = None
    found[AKA_ATTRIBUTES] |= {(bytes([number, 0]), b"\0\1"): None for number in (*range(25), *range(129, 152))}
    return {coding: list(elements) for coding, elements in found.items()}
