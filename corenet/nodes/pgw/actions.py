"""What a tester can make the PGW do."""

from pydantic import Field

from corenet.nodes.pgw import lte_access
from corenet.nodes.pgw.connection_lifecycle import ConnectionLifecycle
from corenet.nodes.pgw.connections import LTE, PdnConnection
from corenet.nodes.session_directory import Action, Report
from corenet.policy.decision import release
from corenet.profile.fields import Request
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME


class Release(Request):
    """The PGW ends the connection with a Delete Bearer Request."""

    cause: int | None = Field(default=None, ge=1, le=255, description="8 asks the UE to connect anew")


class Handover(Request):
    """The connection moves to LTE and keeps its addresses. The gateway gets a Delete Bearer Request with cause 10."""


class Restart(Request):
    """The PGW loses every connection and raises its restart counter, which each gateway gets in an Echo Request."""


def actions_of(procedures: ConnectionLifecycle) -> dict[str, Action]:
    async def release_connection(connection: PdnConnection, wanted: Release) -> Report:
        access = ACCESSES_BY_NAME.get(connection.interface)
        decision = release("a tester released it", access.clauses.release if access else "TS 23.401 5.4.4.1")
        return await procedures.release(connection, wanted.cause, decision)

    async def hand_over(connection: PdnConnection, wanted: Handover) -> Report:
        return await lte_access.move_to(procedures, connection)

    async def restart(connection: PdnConnection, wanted: Restart) -> Report:
        await procedures.store.count_restart()
        path_management, tasks = procedures.path_management, procedures.diameter.environment.tasks
        others = [other for other in path_management.one_connection_of_each() if other.peer != connection.peer]
        path_management.gtp.restart(procedures.store.restart_counter)
        path_management.forget_restart_counters()
        path_management.drop_all(procedures.connections.all(), "the PGW has restarted", "TS 23.007 17.1.1")
        for other in others:
            tasks.start(path_management.echo(other))
        if connection.interface == LTE:
            return Report("the PGW has restarted")
        return await path_management.echo(connection)

    return {
        "release": Action(True, Release, release_connection),
        "handover": Action(True, Handover, hand_over),
        "restart": Action(True, Restart, restart),
    }
