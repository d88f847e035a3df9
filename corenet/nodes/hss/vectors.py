"""The authentication centre: vectors for EAP-AKA and EAP-AKA' (TS 33.402 6.2 and 8.2.2)."""

from random import Random

from corenet.crypto.aka import AMF_SEPARATION_BIT, Algorithm, Vector, make_vector, sqn_in_auts
from corenet.crypto.keys import ck_ik_prime
from corenet.policy.decision import Refused, refuse
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import results
from corenet.protocols.identity import AkaMethod


class AuthenticationCentre:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._last: tuple[Subscriber, Algorithm] | None = None  # setting a key up is dear, and a range has one

    def vector(self, subscriber: Subscriber, sqn: int, method: AkaMethod, network_name: str) -> Vector:
        amf = int(subscriber.amf, 16)
        amf = amf | AMF_SEPARATION_BIT if method is AkaMethod.AKA_PRIME else amf & ~AMF_SEPARATION_BIT
        if self._last is None or self._last[0] is not subscriber:
            self._last = subscriber, subscriber.algorithm()
        vector = make_vector(self._last[1], self._random.randbytes(16), sqn, amf)
        if method is AkaMethod.AKA:
            return vector
        ck_prime, ik_prime = ck_ik_prime(vector.ck, vector.ik, network_name.encode(), vector.autn)
        return vector._replace(ck=ck_prime, ik=ik_prime)

    def usim_sqn(self, subscriber: Subscriber, rand_and_auts: bytes) -> int:
        """The USIM's SQN, from RAND and AUTS. Raises Refused."""
        if len(rand_and_auts) != 30:
            reason = f"SIP-Authorization has {len(rand_and_auts)} octets; to resynchronise it holds RAND and AUTS, 30"
            failed = {"SIP-Auth-Data-Item": {"SIP-Authorization": rand_and_auts[:64]}}
            raise Refused(refuse(results.INVALID_AVP_VALUE, reason, "TS 29.273 8.1.2.1.1"), {"Failed-AVP": failed})
        sqn = sqn_in_auts(subscriber.algorithm(), rand_and_auts[:16], rand_and_auts[16:])
        if sqn is None:
            raise Refused(refuse(results.UNABLE_TO_COMPLY, "MAC-S in AUTS does not verify", "TS 29.273 8.1.2.1.2"))
        return sqn
