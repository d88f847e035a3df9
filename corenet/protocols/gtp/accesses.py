"""Where the interfaces between an access gateway and the PGW differ (TS 29.274 7.2.1, 7.2.2 and 8.22)."""

from typing import NamedTuple

from corenet.protocols.gtp.numbers import TWAN_MODES, InterfaceType


class Access(NamedTuple):
    name: str
    gateway: str
    aaa_interface: str
    trusted: bool
    control_type: int
    user_type: int
    user_role: str
    pgw_control_type: int
    pgw_user_type: int
    pgw_user_role: str
    required: tuple[str, ...]  # in Create Session Request, on this interface alone
    foreign: tuple[str, ...]  # in Create Session Request, IEs that are for other interfaces


S2B = Access(
    name="S2b",
    gateway="ePDG",
    aaa_interface="SWm",
    trusted=False,
    control_type=InterfaceType.S2B_EPDG_CONTROL,
    user_type=InterfaceType.S2B_EPDG_USER,
    user_role="S2b-U ePDG F-TEID",
    pgw_control_type=InterfaceType.S2B_PGW_CONTROL,
    pgw_user_type=InterfaceType.S2B_PGW_USER,
    pgw_user_role="S2b-U PGW F-TEID",
    required=(),
    foreign=("PCO", "TWAN Mode", "TWAN Identifier"),
)

S2A = Access(
    name="S2a",
    gateway="TWAN",
    aaa_interface="STa",
    trusted=True,
    control_type=InterfaceType.S2A_TWAN_CONTROL,
    user_type=InterfaceType.S2A_TWAN_USER,
    user_role="S2a-U TWAN F-TEID",
    pgw_control_type=InterfaceType.S2A_PGW_CONTROL,
    pgw_user_type=InterfaceType.S2A_PGW_USER,
    pgw_user_role="S2a-U PGW F-TEID",
    required=("TWAN Identifier",),
    foreign=("UE Local IP Address", "UE UDP Port", "WLAN Location Information"),
)

# By the interface type of the sender's F-TEID: the RAT type does not tell them apart.
ACCESSES = {access.control_type: access for access in (S2B, S2A)}
ACCESSES_BY_NAME = {access.name: access for access in ACCESSES.values()}


def twan_mode(indication: int | None) -> str:
    """From the Trusted WLAN Mode Indication, whose absence means the transparent mode."""
    return next((mode for mode, bit in TWAN_MODES.items() if (indication or 0) & bit), "tscm")
