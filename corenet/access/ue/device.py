"""A UE's identities and options, and what it remembers from one attach to the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

from corenet.access.ue.usim import Usim
from corenet.crypto.keys import EapKeys
from corenet.protocols.identity import AkaMethod, Plmn, imei_nai, root_nai


class Reauthentication(NamedTuple):
    """The context for a fast re-authentication."""

    identity: bytes
    keys: EapKeys
    counter: int


@dataclass
class Ue:
    """A device with its USIM, if it has one. It holds state, and sends nothing itself."""

    usim: Usim | None
    imei: str = "004400010000010"
    method: AkaMethod = AkaMethod.AKA
    home: Plmn = field(default=Plmn("001", "01"))
    modes: tuple[str, ...] = ()  # on a trusted WLAN, beside the transparent one: scm, mcm
    uses_emergency_nai: bool = True
    result_indications: bool = False
    uses_temporary_identities: bool = False
    pseudonym: bytes | None = None
    reauthentication: Reauthentication | None = None
    reselects_pcscf: bool = True  # it announces the P-CSCF restoration extension to an ePDG

    @property
    def imsi(self) -> str | None:
        return self.usim.imsi if self.usim else None

    def permanent_identity(self, emergency: bool) -> bytes:
        """The NAI made from the IMSI or, without a USIM, from the IMEI (TS 23.003 19.3.2, 19.3.6 and 19.3.9)."""
        if self.usim is None:
            return imei_nai(self.imei).encode()
        nai = root_nai(self.usim.imsi, self.home, self.method)
        return (nai.replace("@", "@sos.") if emergency and self.uses_emergency_nai else nai).encode()

    def full_authentication_identity(self, emergency: bool) -> bytes:
        if self.uses_temporary_identities and self.pseudonym and not emergency:
            return self.pseudonym + f"@nai.{self.home.realm}".encode()
        return self.permanent_identity(emergency)

    def first_identity(self, emergency: bool) -> bytes:
        if self.uses_temporary_identities and self.reauthentication and not emergency:
            return self.reauthentication.identity
        return self.full_authentication_identity(emergency)
