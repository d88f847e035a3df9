"""The kinds of value in a profile. Each converts from text, and its error says what to write."""

import ipaddress
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PlainSerializer,
    SerializationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import CoreSchema

from corenet.profile.error_limit import MAX_PROBLEMS, count_faults_in, with_few_unknown_keys
from corenet.protocols.identity import WILDCARD_APN, apn_name, is_apn
from corenet.protocols.qos import GBR_QCIS
from corenet.runtime.masking import SEPARATOR
from corenet.runtime.text import quoted

HIDDEN = "(hidden)"

_LONGEST_TEXT = 2_000
_RATE = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,9})?) *([kmg]?)(?:bps|bit/s|b/s)?", re.IGNORECASE)
_RATE_UNITS = {"g": 10**9, "m": 10**6, "k": 10**3, "": 1}
_SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]+)?e\+?[0-9]+", re.IGNORECASE)
_HOST_NAME = re.compile(r"([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?", re.IGNORECASE)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler) -> CoreSchema:
        schema = handler(source)
        inner: Any = handler.resolve_ref_schema(schema)
        while "fields" not in inner:
            inner = inner["schema"]
        for field in inner["fields"].values():
            count_faults_in(field["schema"])
        return schema

    @model_validator(mode="before")
    @classmethod
    def _is_bounded(cls, data: Any) -> Any:
        if not isinstance(data, dict) or len(data) <= MAX_PROBLEMS or cls.model_config.get("extra") != "forbid":
            return data
        return with_few_unknown_keys(data, cls.model_fields)


class Request(Section):
    """What only the control API reads. Its validator is built on first use, to keep the start quick."""

    model_config = ConfigDict(defer_build=True)


class Inconsistent(ValueError):
    """Values that contradict each other. `path` leads from the section that noticed to the one to change."""

    def __init__(self, path: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.path = path


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        raise ValueError("must be text, because a number loses its leading zeros; put it in quotes")
    if not isinstance(value, str):
        raise ValueError("needs a value" if value is None else "must be a single value, not a list or a map")
    if len(value) > _LONGEST_TEXT:
        raise ValueError(f"has {len(value):,} characters, far too many; check its quotation marks")
    return value.strip()


def _from_text(convert: Callable[[str], Any]) -> BeforeValidator:
    return BeforeValidator(lambda value: convert(_text(value)))


def _digits(what: str, least: int, most: int) -> BeforeValidator:
    def check(text: str) -> str:
        if _SCIENTIFIC.fullmatch(text):
            raise ValueError(f"a spreadsheet turned this {what} into {text} and lost digits; format the column as text")
        if not re.fullmatch(f"[0-9]{{{least},{most}}}", text):
            size = f"{least} to {most}" if least < most else least
            raise ValueError(f"{quoted(text, 24)} is not a valid {what}; write {size} digits, with any leading zeros")
        return text

    return _from_text(check)


def hex_of_size(*sizes: int) -> Callable[[str], bytes]:
    def convert(text: str) -> bytes:
        if text == HIDDEN:
            raise ValueError("is hidden, and the core has none for this IMSI; write it out")
        digits = re.sub(SEPARATOR, "", text).lower().removeprefix("0x")
        wanted = " or ".join(str(2 * size) for size in sizes)
        if "+" in text and _SCIENTIFIC.fullmatch(text):
            raise ValueError("a spreadsheet turned this into a number and lost digits; format the column as text")
        if not re.fullmatch("[0-9a-f]*", digits):
            raise ValueError(f"has a character that is not a hexadecimal digit; write {wanted} of 0-9 and a-f")
        if len(digits) not in [2 * size for size in sizes]:
            raise ValueError(f"has {len(digits)} hexadecimal digits; write {wanted}")
        return bytes.fromhex(digits)

    return convert


def _secret(text: str) -> str:
    if text == HIDDEN:
        raise ValueError("is hidden, and the core has none for this client; write it out")
    if not 0 < len(text) <= 128:
        raise ValueError("must have 1 to 128 characters")
    return text


def _bit_rate(value: Any) -> int:
    text = str(value) if isinstance(value, int) else _text(value)
    written = _RATE.fullmatch(text)
    if written is None:
        raise ValueError(f"{quoted(text, 24)} is not a bit rate; write it like 512 kbps, 1.5 Mbps or 1 Gbps")
    rate = int(Decimal(written[1]) * _RATE_UNITS[written[2].lower()])
    if not 0 < rate < 1 << 32:
        raise ValueError("must be from 1 bps to 4.29 Gbps, the most that Diameter's AMBR holds")
    return rate


def _show_bit_rate(rate: int) -> str:
    prefix, unit = next(item for item in _RATE_UNITS.items() if rate % item[1] == 0)
    return f"{rate // unit} {prefix if prefix == 'k' else prefix.upper()}bps"


def _apn(text: str) -> str:
    name = apn_name(text)
    if not is_apn(name):
        raise ValueError(f"{quoted(text, 24)} is not an APN; write letters, digits, hyphens and dots, like ims")
    return name


def _address(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text.replace("%", " ")))
    except ValueError:
        raise ValueError(f"{quoted(text, 48)} is not an IP address; write it like 192.0.2.1 or 2001:db8::1") from None


def _address_or_name(text: str) -> str:
    return text.lower() if len(text) < 254 and _HOST_NAME.fullmatch(text) else _address(text)


def _network(version: int | None, longest: int, example: str) -> Callable[[str], str]:
    def convert(text: str) -> str:
        try:
            interface = ipaddress.ip_interface(text.replace("%", " "))
        except ValueError:
            raise ValueError(f"{quoted(text, 48)} is not a network; write it like {example}") from None
        network = interface.network
        if version not in (None, network.version) or network.prefixlen > longest:
            raise ValueError(f"must be an IPv{version} network of /{longest} or larger, like {example}")
        if interface.ip != network.network_address:
            raise ValueError(f"{text} has host bits set; did you mean {network}?")
        return str(network)

    return convert


def _static_ipv4(text: str) -> str:
    if ":" in _address(text) or text == "0.0.0.0":
        raise ValueError("must be an IPv4 address, like 10.99.0.1")
    return text


def _static_prefix(text: str) -> str:
    prefix = _network(6, 64, "fd99:0:0:1::/64")(text if "/" in text else f"{text}/64")
    if not prefix.endswith("/64") or prefix == "::/64":
        raise ValueError("must be a /64 prefix, like fd99:0:0:1::/64")
    return prefix


def _non_gbr(qci: int) -> int:
    if qci in GBR_QCIS:
        raise ValueError(f"QCI {qci} has a guaranteed bit rate, which a default bearer cannot have; use 5 to 9")
    return qci


def _described(pattern: str, mode: Literal["validation"] | None = None) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "pattern": f"^{pattern}$"}, mode)


def with_secrets(section: Section, **options: Any) -> dict[str, Any]:
    """A section as JSON values, with the keys that any other dump hides. It is for the store alone."""
    return section.model_dump(mode="json", context=_REVEAL, **options)


def _hidden(secret: bytes | str, info: SerializationInfo) -> str:
    if info.context is not _REVEAL:
        return HIDDEN
    return secret.hex() if isinstance(secret, bytes) else secret


_REVEAL = {"secrets": "shown"}
_HIDE = PlainSerializer(_hidden, return_type=str)

# Words are matched whatever their case.
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)

Imsi = Annotated[str, _digits("IMSI", 6, 15), _described("[0-9]{6,15}")]
Imei = Annotated[str, _digits("IMEI", 14, 16), _described("[0-9]{14,16}")]
Tac = Annotated[str, _digits("TAC", 8, 8), _described("[0-9]{8}")]
DialledNumber = Annotated[str, _digits("number", 1, 15), _described("[0-9]{1,15}")]
Mcc = Annotated[str, _digits("MCC", 3, 3), _described("[0-9]{3}")]
Mnc = Annotated[str, _digits("MNC", 2, 3), _described("[0-9]{2,3}")]
Msisdn = Annotated[str, _digits("MSISDN", 1, 15), _from_text(lambda text: text.removeprefix("+"))]
SubscriberKey = Annotated[
    bytes, _from_text(hex_of_size(16, 32)), _HIDE, _described("[0-9a-f]{32}([0-9a-f]{32})?", "validation")
]
MilenageConstant = Annotated[bytes, _from_text(hex_of_size(16)), _HIDE, _described("[0-9a-f]{32}", "validation")]
TuakConstant = Annotated[bytes, _from_text(hex_of_size(32)), _HIDE, _described("[0-9a-f]{64}", "validation")]
Secret = Annotated[str, _from_text(_secret), _HIDE]
Amf = Annotated[str, _from_text(lambda text: hex_of_size(2)(text).hex())]
BitRate = Annotated[
    int,
    BeforeValidator(_bit_rate),
    PlainSerializer(_show_bit_rate, return_type=str),
    WithJsonSchema({"type": ["string", "integer"], "examples": ["1 Mbps"]}),
]
Qci = Annotated[int, Field(ge=1, le=254), AfterValidator(_non_gbr)]
ApnName = Annotated[str, _from_text(_apn)]
SubscribedApn = Annotated[str, _from_text(lambda text: text if text == WILDCARD_APN else _apn(text))]
Address = Annotated[str, _from_text(_address)]
AddressOrName = Annotated[str, _from_text(_address_or_name)]
Network = Annotated[str, _from_text(_network(None, 128, "192.0.2.0/24"))]
Ipv4Pool = Annotated[str, _from_text(_network(4, 30, "10.45.0.0/16"))]
Ipv6Pool = Annotated[str, _from_text(_network(6, 63, "fd45::/48"))]
StaticIpv4 = Annotated[str, _from_text(_static_ipv4)]
StaticPrefix = Annotated[str, _from_text(_static_prefix)]
