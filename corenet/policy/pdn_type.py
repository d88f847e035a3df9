"""Which address families a PDN connection gets (TS 23.401 5.3.1.1)."""

from typing import NamedTuple

from corenet.policy.decision import Refused, refuse
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause


class Families(NamedTuple):
    ipv4: bool
    ipv6: bool

    def __str__(self) -> str:
        return "IP" + "v4" * self.ipv4 + "v6" * self.ipv6 if any(self) else "a type other than IP"


def choose_families(asked: Families, offered: Families, dual_allowed: bool) -> tuple[Families, Cause]:
    """What is granted, and the cause that says so. Raises Refused."""
    granted = Families(asked.ipv4 and offered.ipv4, asked.ipv6 and offered.ipv6)
    if not any(granted):
        reason = f"the request is for {asked}, and the APN offers {offered}"
        raise Refused(refuse(Cause(Causes.PREFERRED_PDN_TYPE_NOT_SUPPORTED), reason, "TS 23.401 5.3.1.1"))
    if granted != asked:
        return granted, Cause(Causes.NEW_PDN_TYPE_NETWORK_PREFERENCE)
    if all(granted) and not dual_allowed:
        return Families(True, False), Cause(Causes.NEW_PDN_TYPE_SINGLE_ADDRESS_BEARER)
    return granted, Cause(Causes.REQUEST_ACCEPTED)
