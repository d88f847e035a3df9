"""What a Lab needs for procedures that the network starts."""

import asyncio

from tests.support.clock import until


class Procedures:
    async def act(self, action, **parameters):
        """On the newest session."""
        return await self.http(
            "POST", f"/v1/sessions/{self.core.sessions()[-1]['id']}/actions", {"action": action, **parameters}
        )

    async def act_in_time(self, action, **parameters):
        """Lets the fake clock run for as long as the action waits."""
        acting, tasks = asyncio.create_task(self.act(action, **parameters)), self.network.environment.tasks
        await until(lambda: acting.done() or tasks)
        while tasks:
            await self.clock.advance(1)
        return await acting

    def silence(self, protocols):
        """The reference ePDG stops answering and sending, though its watchdog goes on."""
        self.epdg.gtp.is_down = "gtp" in protocols
        if "diameter" in protocols:
            self.epdg.diameter.server.serve = lambda *request: None
            self.epdg.attachments.clear()

    async def assert_nothing_left(self, findings=False):
        """No session, address, TEID, path, task or timer, other than those of the open Diameter connections."""
        network = self.network
        connections = network.pgw.procedures.connections
        further = [
            connections.tunnels,
            network.pgw.procedures.path_management,
            network.pcrf.calls,
            network.environment.tasks,
        ]
        await until(
            lambda: not (network.sessions or network.hss.registrations or network.pcrf.sessions or any(further))
        )
        assert await self.held() == {}
        assert findings or not self.core.findings(), self.core.findings()
        if hasattr(self.clock, "pending"):
            left = self.clock.pending() - {"_on_watchdog_timer", "_sweep"} - ({"_expire"} if findings else set())
            assert not left, left
