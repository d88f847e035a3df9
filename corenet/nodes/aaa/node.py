"""Puts the AAA server's interfaces on its shared state."""

from corenet.nodes.aaa.s6b import S6b
from corenet.nodes.aaa.state import AaaState
from corenet.nodes.aaa.swm import Swm
from corenet.nodes.directory import Directory
from corenet.store import Store
from corenet.transport.diameter import DiameterNode


class Aaa:
    def __init__(self, diameter: DiameterNode, store: Store, directory: Directory) -> None:
        self.state = AaaState(diameter, store, directory)
        self.swm = Swm(self.state)
        self.s6b = S6b(self.state)

    async def cancel_work(self) -> None:
        await self.state.conversations.cancel()

    def reset(self) -> None:
        self.swm.reset()
        self.s6b.reset()
        self.state.reset()
