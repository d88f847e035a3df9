"""The emergency service: its case, and the Emergency Configuration Data (TS 23.402 4.5.7.2.1)."""

from typing import Annotated, Literal

from pydantic import Field

from corenet.profile import fields
from corenet.profile.apns import AmbrSettings, QosSettings
from corenet.profile.fields import AnyCase, Section

Case = Literal["none", "a", "b", "c", "d"]


class EmergencyQos(QosSettings):
    qci: fields.Qci = 5
    arp: int = Field(default=1, ge=1, le=15)
    may_preempt: bool = True
    preemptable: bool = False


class EmergencyMsk(Section):
    """How an unauthenticated caller's MSK is derived. TS 33.402 A.4 leaves both of these open."""

    imei_encoding: Annotated[Literal["ascii", "tbcd"], AnyCase] = "ascii"
    pad_to_64_octets: bool = False


class Emergency(Section):
    case: Annotated[Case, AnyCase] = "none"
    apn: fields.ApnName = "sos"
    qos: EmergencyQos = EmergencyQos()
    ambr: AmbrSettings = AmbrSettings(uplink=1_000_000, downlink=1_000_000)
    pgw: fields.AddressOrName | None = None
    fallback_pgw: fields.AddressOrName | None = None
    destinations: tuple[fields.Network, ...] = Field(default=(), max_length=32)
    recognise_by_apn: bool = True
    admit_after_failed_aka: bool = True
    store_pgw_in_hss: bool = True
    inactivity_seconds: float = Field(default=300, gt=0, le=86_400)
    msk: EmergencyMsk = EmergencyMsk()
