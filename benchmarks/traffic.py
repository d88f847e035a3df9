"""Units of work, in a closed loop from the reference ePDG. One that goes wrong ends the benchmark."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import click

from corenet.access.epdg import Epdg
from corenet.access.gateway import Attachment
from corenet.access.ue import Ue, Usim
from corenet.access.ue.eap_peer import EapPeer
from corenet.cli.common import run
from corenet.protocols.diameter import epc, results

_AT_A_TIME = 20


def run_all(endpoints: dict[str, Any], work: Callable[[Epdg, int], Awaitable[object]], numbers: range) -> None:
    waiting = iter(numbers)

    async def keep_working(epdg: Epdg) -> None:
        for number in waiting:
            await work(epdg, number)

    async def everything() -> None:
        async with Epdg(endpoints) as epdg:
            await asyncio.gather(*(keep_working(epdg) for _ in range(_AT_A_TIME)))

    run(everything())


async def attach(epdg: Epdg, number: int) -> Attachment:
    """With an IMEI, so that the EIR takes part."""
    attachment = await epdg.attach(_phone(number))
    if not (attachment.is_connected and attachment.keys_match and len(attachment.answers) == 2):
        raise click.ClickException(f"attach {number} failed")
    return attachment


async def attach_and_detach(epdg: Epdg, number: int) -> None:
    if not await epdg.detach(await attach(epdg, number)):
        raise click.ClickException(f"detach {number} failed")


async def bare_der(epdg: Epdg, number: int) -> None:
    peer = EapPeer(_phone(number), False)
    avps = {
        "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_AUTHENTICATE,
        "EAP-Payload": peer.identity_response(),
        "User-Name": peer.identity.decode(),
    }
    if (await epdg.ask_aaa("DER", avps)).result != results.MULTI_ROUND_AUTH:
        raise click.ClickException(f"DER {number} failed")


def _phone(number: int) -> Ue:
    return Ue(Usim(f"00101{number:010}"), f"35{number:012}0")
