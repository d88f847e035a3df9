"""What the reference ePDG is configured with."""

from collections.abc import Collection
from dataclasses import dataclass, field

from corenet.access.certificates import Credentials
from corenet.access.epdg.features import Feature
from corenet.access.gateway.attachment import PdnSettings
from corenet.profile import Profile
from corenet.protocols import dns_names
from corenet.protocols.identity import Plmn
from corenet.protocols.ikev2.suites import Algorithms
from corenet.protocols.ikev2.swu import CATEGORIES, CallNumbers


@dataclass(frozen=True)
class EpdgSettings:
    plmn: Plmn
    emergency_data: PdnSettings
    emergency_numbers: CallNumbers
    credentials: Credentials | None
    without: Collection[Feature] = ()
    algorithms: Algorithms = field(default_factory=Algorithms)
    largest_datagram: int = 1200
    cookies_from: int = 32  # half-open IKE SAs
    most_half_open: int = 1024
    most_tunnels: int = 10_000
    timeout: float = 15  # seconds for the UE's next step, or for its response
    liveness: float = 60
    lifetime: float = 24 * 3600  # seconds, after which it rekeys

    @classmethod
    def of(
        cls, profile: Profile, without: Collection[Feature] = (), credentials: Credentials | None = None
    ) -> "EpdgSettings":
        """Takes the settings from a profile. Without `credentials` it makes a certificate for the profile's names."""
        plmn, emergency = profile.plmn.value, profile.emergency
        areas = [None, *(one.area for one in profile.dns.areas)]
        names = [dns_names.epdg_name(plmn, is_sos, area) for area in areas for is_sos in (False, True)]
        categories: dict[str, int] = {}
        for entry in profile.dns.emergency_numbers:
            if entry.mcc in (None, plmn.mcc):
                bit = 1 << CATEGORIES.index(entry.service) if entry.service else 0
                categories[entry.number] = categories.get(entry.number, 0) | bit
        return cls(
            plmn,
            PdnSettings(emergency.apn, emergency.qos.value, emergency.ambr.value),
            CallNumbers(plmn.mcc, tuple(categories.items())),
            None if Feature.CERTIFICATE in without else credentials or Credentials.self_signed(names),
            without,
        )

    def has(self, feature: Feature) -> bool:
        return feature not in self.without
