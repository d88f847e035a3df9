"""The phones of a load run. Each call has a phone of its own, and no two calls at a time have the same SIM."""

from collections import deque
from collections.abc import Iterator
from itertools import count

from corenet.access.reference_calls import ReferenceCall
from corenet.access.ue import Ue, Usim
from corenet.crypto.aka import Algorithm
from corenet.profile import Profile
from corenet.profile.subscribers import Subscriber
from corenet.protocols.identity import AkaMethod

_TAC, _SERIAL_NUMBERS = 440001, 1_000_000  # test equipment, which the default profile permits
_MOST_SIMS = 1_000_000
_UNKNOWN_IMSIS = 100_000


class Callers:
    """The pool of SIMs and IMEIs that the calls draw from."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._home = profile, profile.plmn.value
        self._unused, self._unknown = self._sims(), self._unknown_imsis()
        self._returned: deque[Usim] = deque(maxlen=_MOST_SIMS)
        self._serial_numbers = count()

    @property
    def has_subscribers(self) -> bool:
        return any(map(_may_attach, self._profile.subscribers))

    def take(self, call: ReferenceCall) -> Ue | None:
        """Makes a UE for the call, or returns None if every SIM is in a call."""
        usim = None
        if call.authenticated:
            usim = self._returned.popleft() if self._returned else next(self._unused, None)
            if usim is None:
                return None
        elif call.imsi:
            usim = Usim(next(self._unknown))
        imei = f"{_TAC:08}{next(self._serial_numbers) % _SERIAL_NUMBERS:06}0"
        method, modes = (AkaMethod.AKA_PRIME, (call.mode,)) if call.mode else (AkaMethod.AKA, ())
        return Ue(usim, imei, method, self._home, modes)

    def give_back(self, call: ReferenceCall, ue: Ue) -> None:
        if call.authenticated and ue.usim:
            self._returned.append(ue.usim)

    def _sims(self) -> Iterator[Usim]:
        for entry in filter(_may_attach, self._profile.subscribers):
            algorithm: Algorithm = entry.algorithm()
            for number in range(int(entry.imsi), int(entry.imsi) + entry.count):
                imsi = str(number).zfill(len(entry.imsi))
                if self._profile.subscriber_index.find(imsi) is entry:
                    yield Usim(imsi, algorithm, entry.sqn)

    def _unknown_imsis(self) -> Iterator[str]:
        """Yields IMSIs from the top of the home network's; where the profile has one, from test network 999 99."""
        for number in count():
            last_digits = str(10**15 - 1 - number % _UNKNOWN_IMSIS)[len(str(self._home)) :]
            imsi = f"{self._home}{last_digits}"
            yield f"99999{imsi[5:]}" if self._profile.subscriber_index.find(imsi) else imsi


def _may_attach(entry: Subscriber) -> bool:
    return entry.non_3gpp_subscription and entry.non_3gpp_access == "allowed" and "wlan" not in entry.forbidden_rats
