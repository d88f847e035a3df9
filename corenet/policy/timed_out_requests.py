"""Detects timed-out requests, whose sender has given up on them (TS 29.274 13.3)."""

_SECONDS_FROM_1900_TO_1970 = 2_208_988_800


def time_stamp(wall: float) -> int:
    """Milliseconds since 1900, as GTP and Diameter both count."""
    return int((wall + _SECONDS_FROM_1900_TO_1970) * 1000)


def is_timed_out(originated: int | None, maximum_wait: int | None, wall: float) -> bool:
    return originated is not None and maximum_wait is not None and originated + maximum_wait < time_stamp(wall)
