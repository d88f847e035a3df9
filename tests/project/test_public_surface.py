"""What programs and stored files may rely on. A line of public_surface.txt is never changed or removed."""

import inspect
from pathlib import Path

import click

import corenet
from corenet.cli import main
from corenet.control.actions import _actions_of
from corenet.control.openapi import document
from corenet.control.server import ROUTES
from corenet.demo.reference_calls import NAMES
from corenet.findings.catalogue import RULES
from corenet.nodes.catalogue import ENDPOINTS
from corenet.profile import built_in_names
from corenet.testing import plugin
from corenet.verify.catalogue import BASICS, BUILT_IN, LAST
from docs.generate import profile_keys
from tests.support.outside import ROOT

PINNED = Path(__file__).with_name("public_surface.txt")


def arguments_of(name, function):
    """A line for each, so that one can be added. It has the place of a positional one, and says if it is required."""
    yield f"python {name}"
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, one in enumerate(parameters):
        kind = f"at {place}" if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.description
        yield f"python {name}({one.name}) {kind}" + " optional" * (one.default is not one.empty)


def python_names():
    for name in corenet.__all__:
        value = getattr(corenet, name)
        if not inspect.isclass(value):
            yield from arguments_of(name, value) if callable(value) else [f"python {name}"]
            continue
        yield from arguments_of(name, value.__init__) if name in ("Core", "Client") else [f"python {name}"]
        for member, content in vars(value).items():
            if not member.startswith("_"):
                full = f"{name}.{member}"
                yield from arguments_of(full, content) if callable(content) else [f"python {full}"]


def flags(command=main, path="corenet"):
    yield f"command {path}"
    for parameter in command.params:
        is_option = isinstance(parameter, click.Option)
        yield f"command {path} {parameter.opts[0] if is_option else parameter.name.upper()}"
        yield from [f"variable {path} {parameter.envvar}"] * bool(parameter.envvar)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def routes():
    for route in ROUTES:
        if not route.path.startswith("/web/"):
            yield f"route {route.method} {route.path}"
            for name in route.parameters.model_fields if route.parameters else ():
                yield f"route {route.method} {route.path} {name}"
    for name, schema in document(ROUTES)["components"]["schemas"].items():
        yield from (f"member {name.partition('-')[0]}.{member}" for member in schema.get("properties", ()))


def surface(lab):
    yield from (*python_names(), *flags(), *routes())
    yield from (f"key {key}" for key, _, _ in profile_keys())
    fixtures = [name for name, value in vars(plugin).items() if name.startswith("corenet") and callable(value)]
    names = {"fixture": fixtures, "profile": built_in_names(), "endpoint": ENDPOINTS, "rule": RULES, "demo": NAMES}
    names |= {"action": _actions_of(lab.network), "scenario": [one.name for one in (*BASICS, *BUILT_IN, *LAST)]}
    yield from (f"{kind} {name}" for kind, some in names.items() for name in some)


async def test_the_public_surface_is_the_pinned_one(lab):
    present, pinned = set(surface(lab)), set(PINNED.read_text().splitlines())
    assert not pinned - present, "these are public, and must keep working"
    assert not present - pinned, f"if they are meant to be public for good, add to {PINNED.name}:\n" + "\n".join(
        sorted(present - pinned)
    )


def test_the_manual_names_every_flag():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    named = {line.split()[-1] for line in flags() if " --" in line} - {"--version"}
    assert {flag for flag in named if flag not in manual} == set()
