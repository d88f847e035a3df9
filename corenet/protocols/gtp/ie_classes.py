"""pycrate's classes for the IEs that the core reads and writes, where one must be mended to be right or reusable."""

from typing import Any

from pycrate_core.base import Buf, Uint16
from pycrate_core.charpy import Charpy
from pycrate_core.elt import Array, Envelope
from pycrate_mobile import TS24008_IE as nas
from pycrate_mobile import TS29274_GTPC as gtpc


class Cause(gtpc.Cause):  # type: ignore[misc]
    """The Cause IE (8.4).

    pycrate's asks its own framing whether the offending IE follows, and drops one that is to be written.
    """

    def set_val(self, values: list[Any]) -> None:
        self["OffendingIE"].set_trans(not values[-1])
        super().set_val(values)

    def _from_char(self, char: Charpy) -> None:
        self["OffendingIE"].set_trans(char.len_byte() < 6)
        Envelope._from_char(self, char)


class Indication(gtpc.Indication):  # type: ignore[misc]
    """The Indication IE (8.12). pycrate's leaves out for good the octets that one value did not have."""

    def _from_char(self, char: Charpy) -> None:
        for octet in self._content:
            octet.set_trans(False)
        super()._from_char(char)


class Digits(nas.BufBCD):  # type: ignore[misc]
    """IMSI, MEI and MSISDN. pycrate's takes a nibble over 9 for a sign of a dialled number; 8.3 and 8.10 have none."""

    _chars = tuple("0123456789abcdef")


class Option(nas.ProtConfigElt):  # type: ignore[misc]
    """One unit of PCO or APCO. pycrate's turns itself for good into one of PPP when it reads such a one."""

    DECODE_INNER = False


def options_header() -> Any:
    """The first octet of PCO or APCO. pycrate's list of units passes over a truncated one, so each is taken alone."""
    options = gtpc.PCO()
    options["Config"].set_trans(True)
    return options


def apn_label() -> Any:
    """One label of an APN.

    pycrate's APN passes over a truncated label, and keeps the labels of a longer name, so each is taken alone.
    """
    return nas.APN._GEN.clone()


def apn_and_capacity() -> Any:
    """The APN and Relative Capacity IE, with the APN as octets, for the reason that `apn_label` gives."""
    element = gtpc.APNAndRelativeCapacity()
    element.replace(element["APN"], Buf("APN"))
    element["APN"].set_blauto(lambda: element["APNLen"].get_val() << 3)
    return element


def fq_csid() -> Any:
    """The FQ-CSID IE.

    pycrate's is that of PFCP, which ends in an octet that 8.62 does not have. An Array leaves no garbage.
    """
    element = gtpc.FQCSID()
    element["spare"].set_trans(True)
    element["NodeType"].set_trans(True)
    element.replace(element["CSIDs"], Array("CSIDs", GEN=Uint16("CSID")))
    element["CSIDs"].set_numauto(element["NumCSIDs"].get_val)
    return element
