"""The class of pycrate that shows each type of IE, corrected where it departs from the figure in TS 29.274 8.

The corrections that the core's own reading and writing need are in `ie_classes`.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

from pycrate_core.base import Buf, Uint, Uint16
from pycrate_core.charpy import Charpy
from pycrate_core.elt import Envelope, Sequence
from pycrate_mobile import TS29274_GTPC as gtpc

from corenet.protocols.gtp import ie_classes


class _Corrected(Envelope):  # type: ignore[misc]
    """A mixin that corrects the fields of a class of pycrate, which it goes before.

    Its tables name the fields. A name that the class lacks is passed over.
    """

    REPLACED: ClassVar[Mapping[str, Callable[[str], Any]]] = {}
    PRESENT_IF: ClassVar[Mapping[str, str]] = {}  # the flag; it also holds for spare bits just before the field
    MAY_END_BEFORE: ClassVar[tuple[str, ...]] = ()  # likewise
    LAST: ClassVar[str | None] = None  # what follows it is left as octets

    def _from_char(self, char: Charpy) -> None:
        fields, has_ended = list(self._content), False
        for field, following in zip(fields, [*fields[1:], fields[-1]], strict=True):
            name = (following if field._name == "spare" else field)._name
            has_ended = has_ended or (name in self.MAY_END_BEFORE and not char.len_bit())
            if has_ended or (name in self.PRESENT_IF and not self[self.PRESENT_IF[name]]()):
                field.set_trans(True)
                continue
            if (new := self._corrected(field)) is not field:
                self.replace(field, new)
            if name in self.PRESENT_IF:
                new.set_transauto(None)
            new._from_char(char)
            has_ended = field._name == self.LAST

    def _corrected(self, field: Any) -> Any:
        """What is to be read in its place."""
        make = self.REPLACED.get(field._name)
        new = make(field._name) if make else field
        if isinstance(field, Sequence):
            new.set_numauto(field._numauto)
        return new


def _list_of(member: Callable[[], Any]) -> Callable[[str], Any]:
    return lambda name: Sequence(name, GEN=member())


class _Forwarding(_Corrected, gtpc.S103PDF):  # type: ignore[misc]
    """S103 PDN Data Forwarding Info. pycrate's has room for one EBI only (8.25)."""

    def _from_char(self, char: Charpy) -> None:
        self.remove(self["spare"])
        self.replace(self["EBI"], Sequence("EBIs", GEN=Envelope(GEN=(Uint("spare", bl=4), Uint("Val", bl=4)))))
        self["EBIs"].set_numauto(self["EBINum"].get_val)
        super()._from_char(char)


class _Trace(_Corrected, gtpc.TraceInformation):  # type: ignore[misc]
    """Trace Information. pycrate's lacks an octet of the triggering events (8.31)."""

    REPLACED: ClassVar = {
        "TriggeringEvents": partial(Buf, bl=72),
        "ListOfInterfaces": partial(Buf, bl=96),
        "IPAddrForCollection": gtpc.IPAddr,
    }


class _MmContext(_Corrected):
    """MM Context. pycrate's six ignore the flags that say what is there, and that of EPS has wrong sizes (8.38).

    The capabilities, and the extensions after the access restrictions, stay as octets.
    """

    REPLACED: ClassVar = {
        "NASCipherAlg": partial(Uint, bl=4),
        **dict.fromkeys(("NASDLCount", "NASULCount"), partial(Uint, bl=24)),
        **dict.fromkeys(("MMContextUENetCap", "MMContextMSNetCap"), gtpc._LU8V),
    }
    PRESENT_IF: ClassVar = {
        "DRXParam": "DRXI",
        **dict.fromkeys(("NH", "NCC"), "NHI"),
        **dict.fromkeys(("ULSubscribedUEAMBR", "DLSubscribedUEAMBR"), "SAMBRI"),
        **dict.fromkeys(("ULUsedUEAMBR", "DLUsedUEAMBR"), "UAMBRI"),
    }
    MAY_END_BEFORE = ("ECNA",)
    LAST = "UNA"


class _Mdt(_Corrected, gtpc.MDTConfiguration):  # type: ignore[misc]
    """MDT Configuration. pycrate's ignores the flags that say what is there (8.93)."""

    PRESENT_IF: ClassVar = {
        "CollectionPeriod": "CRRMI",
        "MeasurementPeriod": "MPI",
        "PositioningMethod": "PMI",
        **dict.fromkeys(("MDTPLMNsNum", "MDTPLMNs"), "PLI"),
    }
    MAY_END_BEFORE = ("PLI",)


class _RanNasCause(_Corrected, gtpc.RANNASCause):  # type: ignore[misc]
    """RAN/NAS Cause.

    pycrate's leaves the cause as octets, together with what follows it. Its length goes by the protocol (8.103).
    """

    def _corrected(self, field: Any) -> Any:
        if field._name == "CauseVal" and (bits := {1: 8, 2: 8, 3: 8, 4: 16, 5: 16}.get(self["ProtType"]())):
            return Uint("CauseVal", bl=bits)
        return field


def _home_enb() -> Any:
    return Envelope(GEN=(gtpc.PLMN(), Uint("spare", bl=4), Uint("HENBID", bl=28)))


class _PresenceAction(_Corrected, gtpc.PresenceReportingAreaAction):  # type: ignore[misc]
    """Presence Reporting Area Action. pycrate's needs the optional parts, and reads a TAC after each eNodeB (8.108)."""

    REPLACED: ClassVar = {
        "MacroENBIDs": _list_of(gtpc.ULIMacroENBID),
        "HENBIDs": _list_of(_home_enb),
        "ExtMacroENBIDs": _list_of(gtpc.ULIExtMacroENBID),
    }
    MAY_END_BEFORE = ("PresenceReportingAreaIdent", "TAINum", "ExtMacroENBIDNum")


class _Paging(_Corrected, gtpc.PagingAndServiceInformation):  # type: ignore[misc]
    """Paging and Service Information.

    pycrate's clears the flag PPI when it asks for it, and has one bit for the six of the value (8.117).
    """

    REPLACED: ClassVar = {"PPIVal": partial(Uint, bl=6)}
    PRESENT_IF: ClassVar = {"PPIVal": "PPI"}


class _SourceIdentification(_Corrected, gtpc.SourceIdentification):  # type: ignore[misc]
    """Source Identification. An RNC is named in ASN.1, of which pycrate's takes two octets for the number (8.59)."""

    def _corrected(self, field: Any) -> Any:
        return Buf("SourceID") if field._name == "SourceID" and self["SourceType"]() else field


def _channel_needed() -> Any:
    """Channel Needed. pycrate's gives its first field no length, so it can read nothing (8.63)."""
    element = gtpc.ChannelNeeded()
    element["IEI"].set_bl(4)
    return element


def _service_area() -> Any:
    """MBMS Service Area.

    pycrate's misses the last code, since the first octet is one less than their number (8.70, as tshark has it).
    """
    element = gtpc.MBMSServiceArea()
    element["MBMSServiceAreaCodes"].set_numauto(lambda: element["Num"]() + 1)
    return element


def _ecgi_list() -> Any:
    """ECGI List. pycrate's ignores the number of ECGIs (8.121)."""
    element = gtpc.ECGIList()
    element["ECGIs"].set_numauto(element["Num"].get_val)
    return element


def _extended_options() -> Any:
    """ePCO with the units of `Option`, since pycrate's lose their place after PPP that they cannot read."""
    options = gtpc.EPCO()
    options.replace(options["Config"], Sequence("Config", GEN=ie_classes.Option()))
    return options


def _target_rnc() -> Any:
    """Target RNC ID. pycrate's has the RNC's number alone (TS 29.280, as tshark has it)."""
    return Envelope(GEN=(gtpc.PLMN(), Uint16("LAC"), Uint16("RNCID")))


_CORRECTED: dict[int, Callable[[], Any]] = {
    2: ie_classes.Cause,
    9: gtpc.IPAddr,
    57: _target_rnc,
    58: gtpc.CGI,  # likewise
    90: _Forwarding,
    96: _Trace,
    **{number: type("MMContext", (_MmContext, type(own)), {}) for number, own in gtpc.MMContext._GEN.items()},
    129: _SourceIdentification,
    132: ie_classes.fq_csid,
    133: _channel_needed,
    139: _service_area,
    162: _Mdt,
    172: _RanNasCause,
    177: _PresenceAction,
    186: _Paging,
    190: _ecgi_list,
    197: _extended_options,
    255: gtpc.PrivExt,  # pycrate has it, but its table names a plain buffer
}


def new_element(ie_type: int) -> Any:
    """A new element of pycrate for this type of IE. It can read one value."""
    element = (_CORRECTED.get(ie_type) or gtpc.GTPCIETags_dict[ie_type][0])()
    for member in element._content if isinstance(element, Envelope) else ():
        if isinstance(member, gtpc.Type4LV):
            member.DECODE_INNER = False  # it would print to the terminal about a peer's octets
    return element
