"""What a UE on a trusted WLAN does when its user dials an emergency number (TS 23.402 16.2.1a)."""

from collections.abc import Sequence

from corenet.access.twan.sta_s2a import TrustedAttachment, Twan
from corenet.access.ue import Ue


async def place_emergency_call(
    ue: Ue, in_range: Sequence[Twan], present: tuple[Twan, TrustedAttachment] | None = None
) -> tuple[Twan, TrustedAttachment] | None:
    """Gets an emergency connection, and returns it with the WLAN that carries it; or None if no WLAN does."""
    if present:
        twan, attachment = present
        if attachment.mode == "mcm" and attachment.ue and attachment.ue.can_call():
            connection = await twan.request_connection(attachment, emergency=True)
            if connection.is_connected:
                return twan, connection
        await twan.detach(attachment)
    # A WLAN's beacon tells whether it supports emergency service (TS 23.402 4.8.2b).
    for twan in (candidate for candidate in in_range if candidate.supports_emergency):
        attachment = await twan.attach(ue, emergency=True)
        if attachment.is_connected:
            return twan, attachment
        await twan.detach(attachment)
    return None
