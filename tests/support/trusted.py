"""Trusted WLAN peers for tests."""

from corenet.access.ue.connection_mode import TrustedAccess
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.gtp.values import Fteid, Paa
from corenet.protocols.identity import AkaMethod, Plmn
from corenet.protocols.qos import Ambr, Qos
from tests.support.lab import IMEI, ORDINARY, ue


def phone(mode, imsi=ORDINARY, imei=IMEI, **options):
    return ue(imsi, imei, **{"method": AkaMethod.AKA_PRIME, "modes": (mode,)} | options)


class Insistent(TrustedAccess):
    """A UE that does not abort where it should, so that the network has to refuse."""

    def can_call(self):
        return True


async def attach_like_the_real_twag(lab, device):
    """The VectorCore TWAG, as far as it is known. Returns the last DEA, the UE and the Create Session Response."""
    sta, peer = await lab.diameter("STa", "twag.example.net"), EapPeer(device)
    avps = {
        "Session-Id": "twag.example.net;1",
        "Auth-Request-Type": 3,
        "User-Name": ORDINARY,
        "Service-Selection": "internet",
    }
    answer = await sta.ask("STa", "DER", avps | {"EAP-Payload": peer.identity_response()})
    while answer.result.code == 1001:
        answer = await sta.ask("STa", "DER", avps | {"EAP-Payload": peer.respond(answer.get("EAP-Payload"))})
    ies = {
        "IMSI": ORDINARY,
        "Recovery": 0,
        "APN": "internet",
        "Serving Network": Plmn("001", "001"),
        "RAT Type": 3,
        "Sender F-TEID": Fteid(35, 0x11, "127.0.0.1"),
        "Selection Mode": 0,
        "PDN Type": 1,
        "PAA": Paa("0.0.0.0"),
        "APN Restriction": 0,
        "AMBR": Ambr(0, 0),
        "Charging Characteristics": b"\x08\0",
        "Bearer Context": {"EBI": 5, "S2a-U TWAN F-TEID": Fteid(34, 0x12, "127.0.0.1"), "Bearer QoS": Qos(9, 0)},
    }
    return answer, peer, await lab.gtp().ask("Create Session Request", ies)
