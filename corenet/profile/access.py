"""The profile's sections `aaa`, `twan` and `radius`: what gateways are told, trusted WLANs and RADIUS clients."""

import ipaddress
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from corenet.profile import fields
from corenet.profile.fields import AnyCase, Inconsistent, Section

LAB_SECRET = "corenet"
USUAL_SESSION_TIMEOUT = 86_400


def _usual_if_null(seconds: Any) -> Any:
    return USUAL_SESSION_TIMEOUT if seconds is None else seconds


class AaaSettings(Section):
    session_timeout: Annotated[int, BeforeValidator(_usual_if_null)] = Field(
        default=USUAL_SESSION_TIMEOUT, ge=0, lt=1 << 32
    )
    answer_seconds: float | None = Field(default=None, gt=0, le=600)  # for a gateway's ASA or RAA
    grace_seconds: float | None = Field(default=None, gt=0, le=86_400)  # for a gateway to end a session itself
    name_wildcard_apn: bool = False
    user_name_without_digit: bool = False


class TwanSettings(Section):
    modes: tuple[Annotated[Literal["tscm", "scm", "mcm"], AnyCase], ...] = ("tscm", "scm", "mcm")
    accept_eap_aka: bool = False
    unauthenticated_mcm: bool = True


class RadiusClient(Section):
    address: fields.Network
    secret: fields.Secret = Field(repr=False)

    @model_validator(mode="after")
    def _has_a_secret_of_its_own(self) -> Self:
        if self.secret == LAB_SECRET and not ipaddress.ip_network(self.address).is_loopback:
            raise Inconsistent(
                ("secret",), "is the lab secret, which is good for loopback clients only; choose another"
            )
        return self


class RadiusSettings(Section):
    clients: tuple[RadiusClient, ...] = Field(default=(), max_length=256)

    def secret_for(self, host: str) -> bytes | None:
        """The secret of the narrowest entry that covers the address. Loopback has the lab secret unless one does."""
        address = ipaddress.ip_address(host)
        found = (secrets.get(int(address) >> bits) for bits, secrets in self._by_host_bits[address.version])
        secret = next(filter(None, found), LAB_SECRET if address.is_loopback else None)
        return secret.encode() if secret else None

    @cached_property
    def _by_host_bits(self) -> dict[int, list[tuple[int, dict[int, str]]]]:
        """For each IP version, the secrets by their network's prefix, the narrowest networks first."""
        tables: dict[int, dict[int, dict[int, str]]] = {4: {}, 6: {}}
        for client in self.clients:
            network = ipaddress.ip_network(client.address)
            bits = network.max_prefixlen - network.prefixlen
            tables[network.version].setdefault(bits, {})[int(network.network_address) >> bits] = client.secret
        return {version: sorted(table.items()) for version, table in tables.items()}

    def restore_hidden_secrets(self, section: Any) -> None:
        """Fills in the hidden secrets in the `radius` section of a document that was fetched and sent back."""
        secrets = {client.address: client.secret for client in self.clients}
        clients = section.get("clients") if isinstance(section, dict) else None
        for client in clients if isinstance(clients, list) else ():
            if isinstance(client, dict) and client.get("secret") == fields.HIDDEN:
                client["secret"] = secrets.get(str(client.get("address")), fields.HIDDEN)
