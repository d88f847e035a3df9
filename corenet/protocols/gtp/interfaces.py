"""Where S2b and S2a, the interfaces between a gateway and the PGW, differ (TS 29.274 7.2.1, 7.2.2 and 8.22)."""

from typing import NamedTuple

from corenet.protocols.gtp.numbers import TWAN_MODES, InterfaceType
from corenet.protocols.gtp.values import Fteid


class Clauses(NamedTuple):
    """Where TS 23.402 lays out each procedure, and TS 29.273 the gateway's duties towards the AAA server."""

    attach: str
    emergency: str
    detach: str
    handover: str
    handover_to_lte: str
    release: str
    dedicated_bearer: str
    subscribed_qos: str
    authorization: str
    termination: str


class Access(NamedTuple):
    """The description of S2b or S2a: its gateway, F-TEID types, IEs and clauses."""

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
    set_role: str  # the gateway's FQ-CSID
    set_role_in_response: str
    clauses: Clauses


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
    foreign=("PCO", "TWAN Mode", "TWAN Identifier", "TWAN FQ-CSID"),
    set_role="ePDG FQ-CSID",
    set_role_in_response="FQ-CSID/2",
    clauses=Clauses(
        attach="TS 23.402 7.2.4",
        emergency="TS 23.402 7.2.5",
        detach="TS 23.402 7.4.3",
        handover="TS 23.402 8.6.2",
        handover_to_lte="TS 23.402 8.6.1",
        release="TS 23.402 7.9.2",
        dedicated_bearer="TS 23.402 7.10",
        subscribed_qos="TS 23.402 7.11.2",
        authorization="TS 29.273 7.1.2.1.4",
        termination="TS 29.273 7.1.2.3.1",
    ),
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
    foreign=(
        "UE Local IP Address",
        "UE UDP Port",
        "UE TCP Port",
        "WLAN Location Information",
        "WLAN Location Timestamp",
        "ePDG IP Address",
        "ePDG FQ-CSID",
    ),
    set_role="TWAN FQ-CSID",
    set_role_in_response="FQ-CSID/3",
    clauses=Clauses(
        attach="TS 23.402 16.2.1",
        emergency="TS 23.402 16.2.1a",
        detach="TS 23.402 16.3.1.1",
        handover="TS 23.402 16.10",
        handover_to_lte="TS 23.402 16.11",
        release="TS 23.402 16.4.1",
        dedicated_bearer="TS 23.402 16.5",
        subscribed_qos="TS 23.402 16.6.2",
        authorization="TS 29.273 5.1.2.1.4",
        termination="TS 29.273 5.1.2.4.1",
    ),
)

# By the interface type of the sender's F-TEID: the RAT type does not tell them apart.
ACCESSES = {access.control_type: access for access in (S2B, S2A)}
ACCESSES_BY_NAME = {access.name: access for access in ACCESSES.values()}


def is_same_sender(given: Fteid, control: Fteid, user_plane: Fteid) -> bool:
    """Whether the Sender F-TEID of a later request is that of the connection.

    Some gateways put their user-plane TEID into the control F-TEID.
    """
    return given in (
        control,
        control._replace(teid=user_plane.teid),
        user_plane._replace(interface_type=control.interface_type),
    )


def twan_mode(indication: int | None) -> str:
    """The connection mode in a Trusted WLAN Mode Indication, whose absence means the transparent mode."""
    return next((mode for mode, bit in TWAN_MODES.items() if (indication or 0) & bit), "tscm")
