"""Which nodes run and whom they dial: `--nodes` and `--connect`, checked."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from corenet.errors import StartupError
from corenet.runtime.text import quoted, suggestion
from corenet.transport.targets import Target

HOME = "home"  # from an AAA proxy to the AAA servers of other networks
AGENT = "-agent"  # after a node's name


class Interface(NamedTuple):
    client: str
    application: str
    server: str


INTERFACES = {
    "swx": Interface("aaa", "SWx", "hss"),
    "s13": Interface("aaa", "S13", "eir"),
    "s6b": Interface("pgw", "S6b", "aaa"),
    "gx": Interface("pgw", "Gx", "pcrf"),
}


class Connection(NamedTuple):
    """One value of `--connect`."""

    link: str
    node: str  # that dials
    target: Target


def read_nodes(nodes: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    """The nodes that `--nodes` names. Raises StartupError."""
    if nodes is None:
        return list(known)
    given = [name.strip().lower() for name in (nodes.split(",") if isinstance(nodes, str) else nodes) if name.strip()]
    if unknown := next((name for name in given if name not in known), None):
        raise StartupError(f"there is no node {quoted(unknown)}; {suggestion(unknown, known)}")
    if not given:
        raise StartupError(f"--nodes names none; give some of {', '.join(known)}")
    return [name for name in known if name in given]


def checked_instance(name: str | None) -> str | None:
    """The value of `--instance`. Raises StartupError."""
    if name is not None and not re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,38}[a-z0-9])?", name.lower()):
        raise StartupError(
            f"the instance {quoted(name)} is not fit for a host name; use 1 to 40 letters, digits and hyphens"
        )
    return name and name.lower()


def read_connections(
    connect: Mapping[str, str | Sequence[str]], running: Sequence[str], known: Sequence[str]
) -> list[Connection]:
    """The connections that `--connect` names. Raises StartupError."""
    dialled_by = {link: interface.client for link, interface in INTERFACES.items()}
    dialled_by |= {HOME: "aaa"} | {node + AGENT: node for node in known if node != "dns"}
    connections = []
    for name, urls in connect.items():
        link = name.lower()
        if link not in dialled_by:
            meant = next((other for other, interface in INTERFACES.items() if interface.server == link), link)
            raise StartupError(f"there is no link {quoted(name)} to connect; {suggestion(meant, dialled_by)}")
        if dialled_by[link] not in running:
            raise StartupError(f"{link} cannot be connected, since --nodes leaves {dialled_by[link]} out")
        for url in [urls] if isinstance(urls, str) else urls:
            if (target := Target.from_url(url)) is None:
                form = f"tcp|sctp|tls://HOST:PORT[?realm=REALM], like {link}=tcp://127.0.0.1:3868"
                raise StartupError(f"{link} cannot connect to {quoted(url)}: write {form}")
            connections.append(Connection(link, dialled_by[link], target))
    return list(dict.fromkeys(connections))
