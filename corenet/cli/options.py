"""Readers of the values that several commands take."""

import math
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from corenet.cli.common import clear_errors
from corenet.protocols.identity import apn_name, is_apn
from corenet.runtime.hosts import is_address, resolve
from corenet.runtime.outputs import CannotWrite, Kind, OutputFile
from corenet.runtime.text import quoted, suggestion

_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:\[\]/\s]+))(?::(?P<port>[0-9]{1,5}))?")


class Number(click.FloatRange):
    """A number in a range, and never NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail(f"{value} is not a number.", param, ctx) if math.isnan(number) else number


class HostAndPort(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "HOST[:PORT]"

    def __init__(self, port: int, lowest_port: int = 1) -> None:
        self._port, self._lowest_port = port, lowest_port

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, int]:
        if is_address(value):
            return value, self._port
        parts = _HOST_AND_PORT.fullmatch(value)
        if parts is None or not self._lowest_port <= (port := int(parts["port"] or self._port)) <= 65535:
            self.fail(f"{quoted(value)} is not like 192.0.2.7, 192.0.2.7:{self._port} or [2001:db8::7]:{self._port}")
        return parts["ipv6"] or parts["host"], port


class Output(click.Path):
    """A file that is written later, and so is checked at the start."""

    def __init__(self, kind: Kind) -> None:
        super().__init__(readable=False, path_type=Path)
        self._kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        output = OutputFile(value, self._kind)
        try:
            output.check()
        except CannotWrite as error:
            self.fail(str(error), param, ctx)
        if ctx and (output.path.is_file() or not output.path.exists()):
            other = ctx.meta.setdefault("corenet.runtime.outputs", {}).setdefault(output.path.resolve(), self._kind)
            if other != self._kind:
                self.fail(f"{quoted(str(value))} is also named for the {other.name}; name another file", param, ctx)
        return output


def write_output(output: OutputFile, content: bytes) -> None:
    with clear_errors():
        output.write(content)


def read_by_name(example: str) -> Callable[[click.Context, click.Parameter, tuple[str, ...]], dict[str, list[str]]]:
    """Makes the callback of a flag that takes NAME=VALUE pairs, which it groups by name."""

    def read(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[str, list[str]]:
        by_name: dict[str, list[str]] = {}
        for pair in read_list(context, parameter, values):
            name, equals, value = pair.partition("=")
            if not equals or ":" in name:
                raise click.BadParameter(f"{quoted(pair)} names no endpoint or link; write it like {example}")
            by_name.setdefault(name, []).append(value)
        return by_name

    return read


def read_list(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [item for value in values for item in value.split(",") if item]


def check_names(names: Collection[str], known: Collection[str], kind: str, flag: str) -> None:
    if unknown := next((name for name in names if name not in known), None):
        raise click.BadParameter(f"there is no {kind} {quoted(unknown)}; {suggestion(unknown, known)}", param_hint=flag)


def read_apn(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    if text is not None and not is_apn(apn_name(text)):
        raise click.BadParameter(f"{quoted(text)} is not an APN, which has letters, digits, hyphens and dots")
    return text and apn_name(text)


def outside_endpoints(aaa: str, pgw: str, home_realm: str) -> dict[str, dict[str, Any]]:
    """Reads --aaa and --pgw into endpoints, as a core's status would give them."""
    from corenet.transport.targets import Target

    server, gateway = Target.from_url(aaa if "://" in aaa else f"tcp://{aaa}"), Target.from_url(f"tcp://{pgw}")
    if server is None or server.scheme == "tls":
        raise click.BadParameter(
            f"{quoted(aaa)} is not like 192.0.2.7:3868 or sctp://192.0.2.7:3868", param_hint="--aaa"
        )
    if gateway is None:
        raise click.BadParameter(f"{quoted(pgw)} is not like 192.0.2.8:2123", param_hint="--pgw")
    if (address := resolve(gateway.host)) is None:
        raise click.BadParameter(f"{quoted(gateway.host)} does not resolve", param_hint="--pgw")
    realm = server.realm or home_realm
    return {
        "aaa": {"host": server.host, "port": server.port, "transport": server.scheme, "realm": realm},
        "pgw": {"host": address, "port": gateway.port},
    }
