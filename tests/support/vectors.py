"""SQNs as a USIM sees them in the HSS's vectors."""

from corenet.access.ue import Usim
from corenet.crypto.aka import make_auts, xor
from tests.support.lab import ORDINARY

_ALGORITHM = Usim(ORDINARY).algorithm


async def ask_for_vectors(peer, imsi=ORDINARY, count=1, usim_sqn=None):
    auts = None if usim_sqn is None else bytes(16) + make_auts(_ALGORITHM, bytes(16), usim_sqn)
    item = {"SIP-Authentication-Scheme": "EAP-AKA", "SIP-Authorization": auts}
    return await peer.ask("SWx", "MAR", {"User-Name": imsi, "SIP-Number-Auth-Items": count, "SIP-Auth-Data-Item": item})


def sqns_in(answer):
    challenges = [item["SIP-Authenticate"] for item in answer.all("SIP-Auth-Data-Item")]
    return [int.from_bytes(xor(one[16:22], _ALGORITHM.f2345(one[:16])[3])) for one in challenges]


async def next_sqns(peer, *arguments, **options):
    answer = await ask_for_vectors(peer, *arguments, **options)
    assert answer.succeeded, answer.get("Error-Message")
    return sqns_in(answer)
