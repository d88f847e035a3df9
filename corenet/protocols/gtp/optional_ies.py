"""Optional IEs that have a range beyond their format. One outside it counts as absent (TS 29.274 7.7.8)."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from corenet.protocols.gtp.formats import Flawed
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.values import FORMATS, FqCsid, NodeIdentifier
from corenet.protocols.identity import is_imei

_DOMAIN_NAME = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?", re.ASCII)


class Flaw(NamedTuple):
    """An optional IE that is out of its range, and why."""

    name: str
    problem: str
    clause: str


def _equipment(digits: str) -> str:
    """Checks the length of an MEI.

    One without its last digit still identifies the device, and no emergency call shall fail for that.
    """
    if len(digits) not in (15, 16):
        problem = f"it has {len(digits)} digits, where an IMEI has 15 and an IMEISV 16"
        raise Flawed(problem, digits if is_imei(digits) else None)
    return digits


def _aaa_server(data: bytes) -> NodeIdentifier:
    node: NodeIdentifier = FORMATS["node"].decode(data)
    if not (_DOMAIN_NAME.fullmatch(node.name) and _DOMAIN_NAME.fullmatch(node.realm)):
        raise ValueError("it is not a Diameter identity and a realm")
    return node


def _connection_set(data: bytes) -> FqCsid:
    fq_csid = FqCsid.decode(data)
    if len(fq_csid.csids) != 1:
        raise ValueError(f"it has {len(fq_csid.csids)} CSIDs, where a connection has one")
    return fq_csid


_READERS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "MEI": (_equipment, "TS 29.274 8.10"),
    "AAA Server Identifier": (_aaa_server, "TS 29.274 8.107"),
    **dict.fromkeys(("ePDG FQ-CSID", "TWAN FQ-CSID", "FQ-CSID/2", "FQ-CSID/3"), (_connection_set, "TS 29.274 8.62")),
}


def sound(ies: IeValues, name: str) -> Any:
    """The value of an optional IE; None if the IE is absent or out of its range."""
    try:
        return _READERS[name][0](ies[name]) if name in ies else None
    except ValueError as error:
        return error.legible if name == "MEI" and isinstance(error, Flawed) else None


def flaws(ies: IeValues) -> Iterator[Flaw]:
    """The optional IEs that are out of range. The lists of a Delete PDN Connection Set Request are not optional."""
    for name, (read, clause) in _READERS.items():
        if name in ies and not isinstance(ies[name], list):
            try:
                read(ies[name])
            except ValueError as error:
                yield Flaw(name, str(error), clause)
