"""Units of work, in a closed loop from the reference ePDG. One that goes wrong ends the benchmark."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from itertools import count, islice
from typing import Any, Self

import click
from uvloop import new_event_loop

from benchmarks.processes import Served
from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.gateway.attachment import Attachment
from corenet.access.ue import Ue, Usim
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import epc, results

_AT_A_TIME = 20
_WARM_UP = 10_000  # fills the journal and the tables of duplicates, so that dropping from them is paid for too

Work = Callable[[Epdg, int], Awaitable[object]]


class Meter:
    """Keeps one ePDG connected, in a thread. Each unit of work is for a subscriber that has not called before."""

    def __init__(
        self, server: Served, work: Work, first: int = 1, warm_up: int = _WARM_UP, at_a_time: int = _AT_A_TIME
    ) -> None:
        self._warm_up, self._at_a_time = warm_up, at_a_time
        self._server, self._work, self._numbers = server, work, count(first)
        self._loop, self._epdg = new_event_loop(), Epdg(server.endpoints)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._wait_for(self._epdg.__aenter__())
        self.run(self._warm_up)
        return self

    def __exit__(self, *exception: object) -> None:
        self._wait_for(self._epdg.__aexit__())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def run(self, units: int, work: Work | None = None) -> float:
        """Returns the server's CPU milliseconds for each."""
        before = self._server.cpu_seconds
        self._wait_for(run_all(self._epdg, work or self._work, islice(self._numbers, units), self._at_a_time))
        return (self._server.cpu_seconds - before) / units * 1000

    def _wait_for(self, work: Coroutine[Any, Any, object]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()


async def run_all(epdg: Epdg, work: Work, numbers: Iterator[int], at_a_time: int = _AT_A_TIME) -> None:
    async def keep_working() -> None:
        for number in numbers:
            await work(epdg, number)

    await asyncio.gather(*(keep_working() for _ in range(at_a_time)))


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
