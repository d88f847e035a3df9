"""Makes a core fit for a run, so that nothing which the core does is blamed on the ePDG."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from corenet.client.client import Client
from corenet.core.wiring import INTERFACES
from corenet.errors import ApiError, StartupError
from corenet.verify.target import AaaKind

_STEPS_OF_A_RELEASE = 4  # the ePDG answers, deletes the tunnel, deletes the connection and sends STR
_LEAST_ANSWER_TIME, _LEAST_GRACE = 2, 5  # seconds; the core's defaults
_MEND = "use a core that runs all its nodes alone, or leave --core out"


def check_nodes(status: Mapping[str, Any], aaa: AaaKind = AaaKind.SWM) -> None:
    """Raises StartupError unless every node that the scenarios steer and watch is the core's own."""
    needed = [node for node in ("aaa", "pgw", "hss", "pcrf", "eir") if node != "aaa" or aaa is not AaaKind.OWN]
    for link in status["links"]:
        if link["url"] and (interface := INTERFACES.get(link["link"])) and interface.server in needed:
            outside = f"this core asks an outside {interface.server.upper()} at {link['url']}"
            raise StartupError(f"{outside}, and what that does would be blamed on the ePDG; {_MEND}")
    if absent := next((node for node in needed if node not in status["nodes"]), None):
        raise StartupError(f"the scenarios need the {absent.upper()}, which does not run in this core; {_MEND}")
    if others := status["store"]["other_instances"]:
        shared = f"this core shares its store with {', '.join(others)}"
        raise StartupError(f"{shared}, whose messages its journal does not have; {_MEND}")


def check_s6b(core: Client) -> None:
    """Raises StartupError if the PGW would not ask the ePDG's own AAA server, and so would refuse every UE."""
    is_dialled = any(link["link"] == "s6b" and link["url"] for link in core.status()["links"])
    if core.profile()["pgw"]["authorize"] and not is_dialled:
        ways = "give --s6b HOST:PORT, or start the core of --core with --connect s6b=URL"
        raise StartupError(
            f"the PGW must ask the ePDG's own AAA server; {ways}. If that has no S6b, set pgw.authorize to false"
        )


@contextmanager
def prepared(core: Client, timeout: float) -> Iterator[None]:
    """Has the core give fresh addresses, and wait at least `timeout` for each thing that the ePDG is to do."""
    before = core.profile()
    aaa, pgw, grace = before["aaa"], before["pgw"], _STEPS_OF_A_RELEASE * timeout
    changes = {
        "name": before["name"],
        "aaa": {
            "answer_seconds": max(aaa.get("answer_seconds", _LEAST_ANSWER_TIME), timeout),
            "grace_seconds": max(aaa.get("grace_seconds", _LEAST_GRACE), grace),
        },
        "pgw": {
            "fresh_addresses": True,
            "t3_seconds": max(pgw["t3_seconds"], timeout / pgw["n3"]),
            "abort_grace_seconds": pgw["abort_grace_seconds"] and max(pgw["abort_grace_seconds"], grace),
        },
        "findings": {"grace_seconds": max(before["findings"]["grace_seconds"], timeout)},
    }
    try:
        core.patch_profile(changes)
        yield
    finally:
        set_back(core, before)


def set_back(core: Client, profile: Mapping[str, Any]) -> None:
    """Gives the core a profile that it has had. Raises ApiError."""
    try:
        if core.profile() != profile:
            core.use_profile(profile)
    except ApiError as error:
        mend = "switch it back with 'corenet profile use'"
        raise ApiError(f"the core's profile cannot be set back; {mend}\n{error}", error.status) from None
