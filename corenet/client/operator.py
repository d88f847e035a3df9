"""What the access side must know of a running core's operator."""

from collections.abc import Mapping
from typing import Any

from corenet.profile import Profile, load_profile


def operator_of(shown: Mapping[str, Any]) -> Profile:
    """Makes a profile of what `GET /v1/profile` returns, without the sections that hold keys."""
    return load_profile({section: shown[section] for section in ("plmn", "emergency", "apns", "dns", "findings")})
