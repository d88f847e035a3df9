"""The algorithms, and how proposals are made and chosen (RFC 7296 2.7 and 3.3, RFC 4868, RFC 5282)."""

import hmac
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from corenet.protocols.ikev2.key_exchange import GROUPS
from corenet.protocols.ikev2.numbers import PROTOCOL_ESP, PROTOCOL_IKE, IkeError, Notice
from corenet.protocols.ikev2.payloads import Proposal, Sa, Transform

T = TypeVar("T")

_ENCR, _PRF, _INTEG, _DH, _ESN = range(1, 6)
_AES_CBC, _AES_GCM_16 = 12, 20
_NO_INTEGRITY, _NO_GROUP, _NO_ESN = Transform(_INTEG, 0), Transform(_DH, 0), Transform(_ESN, 0)


class Cipher(NamedTuple):
    id: int
    key_bits: int

    @property
    def is_aead(self) -> bool:
        return self.id == _AES_GCM_16

    @property
    def key_size(self) -> int:
        """The octets of key material, with GCM's salt."""
        return self.key_bits // 8 + 4 * self.is_aead


class Hash(NamedTuple):
    name: str
    prf_id: int
    integrity_id: int
    size: int
    checksum_size: int

    def mac(self, key: bytes, data: bytes) -> bytes:
        return hmac.digest(key, data, self.name)


CIPHERS = {
    **{f"aes{bits}": Cipher(_AES_CBC, bits) for bits in (128, 256)},
    **{f"aes{bits}gcm16": Cipher(_AES_GCM_16, bits) for bits in (128, 256)},
}
HASHES = {
    "sha256": Hash("sha256", 5, 12, 32, 16),
    "sha384": Hash("sha384", 6, 13, 48, 24),
    "sha512": Hash("sha512", 7, 14, 64, 32),
    "sha1": Hash("sha1", 2, 2, 20, 12),
}


class Suite(NamedTuple):
    """The algorithms that were chosen for an IKE SA."""

    cipher: Cipher
    integrity: Hash | None
    prf: Hash
    group: int


class ChildSuite(NamedTuple):
    """The algorithms that were chosen for a child SA, and the SPI that the other side receives on."""

    cipher: Cipher
    integrity: Hash | None
    group: int  # 0 without a key exchange of its own
    peer_spi: bytes


@dataclass(frozen=True)
class Algorithms:
    """The algorithms that one side accepts, the preferred first."""

    ciphers: tuple[str, ...] = tuple(CIPHERS)
    hashes: tuple[str, ...] = tuple(HASHES)
    groups: tuple[int, ...] = GROUPS

    def offer(self, esp_spi: bytes = b"") -> Sa:
        """The proposals for the IKE SA, or with `esp_spi` for a child SA. GCM needs one of its own (RFC 5282 8)."""
        rest = [_NO_ESN] if esp_spi else [*self._prfs, *self._groups]
        proposals: list[Proposal] = []
        for is_aead in dict.fromkeys(cipher.is_aead for cipher in self._ciphers.values()):
            ciphers = [transform for transform, cipher in self._ciphers.items() if cipher.is_aead == is_aead]
            transforms = sorted([*ciphers, *({} if is_aead else self._integrities), *rest], key=lambda one: one.type)
            protocol = PROTOCOL_ESP if esp_spi else PROTOCOL_IKE
            proposals.append(Proposal(len(proposals) + 1, protocol, esp_spi, tuple(transforms)))
        return Sa(tuple(proposals))

    def offer_to_rekey(self, ike_spi: bytes) -> Sa:
        return Sa(tuple(proposal._replace(spi=ike_spi) for proposal in self.offer().proposals))

    def offer_to_rekey_child(self, old: ChildSuite, esp_spi: bytes) -> Sa:
        """The algorithms of the old SA (RFC 7296 2.8): first with a key exchange, and then without."""
        cipher = Transform(_ENCR, *old.cipher)
        protection = (cipher, Transform(_INTEG, old.integrity.integrity_id)) if old.integrity else (cipher,)
        with_groups = Proposal(1, PROTOCOL_ESP, esp_spi, (*protection, *self._groups, _NO_ESN))
        return Sa((with_groups, Proposal(2, PROTOCOL_ESP, esp_spi, (*protection, _NO_ESN))))

    def choose(self, offer: Sa, offered_group: int) -> tuple[Suite, Sa]:
        """Chooses a suite for the IKE SA, and returns it with the SA payload of the answer. Raises IkeError.

        It takes the group of the KE payload if it can, which saves a round.
        """
        groups = self._groups_preferring(offered_group)
        for proposal in offer.proposals:
            protection, prf = self._protection(proposal), _first_of(self._prfs, proposal.transforms)
            group = _first_of(groups, proposal.transforms)
            if proposal.protocol == PROTOCOL_IKE and protection and prf and group:
                integrity = self._integrities.get(protection[-1])
                suite = Suite(self._ciphers[protection[0]], integrity, self._prfs[prf], group.id)
                return suite, Sa((Proposal(proposal.number, PROTOCOL_IKE, b"", (*protection, prf, group)),))
        raise IkeError("no proposal for the IKE SA is acceptable", "RFC 7296 2.7", Notice.NO_PROPOSAL_CHOSEN)

    def choose_child(self, offer: Sa, own_spi: bytes, offered_group: int | None = None) -> tuple[ChildSuite, Sa]:
        """Chooses a suite for a child SA, and returns it with the SA payload of the answer. Raises IkeError.

        `offered_group` is that of the KE payload in CREATE_CHILD_SA, or 0 if there is none. IKE_AUTH has no groups.
        """
        for proposal in offer.proposals:
            protection, is_esp = self._protection(proposal), (proposal.protocol, len(proposal.spi)) == (PROTOCOL_ESP, 4)
            needs_esn = _NO_ESN not in proposal.transforms and any(one.type == _ESN for one in proposal.transforms)
            groups = [] if offered_group is None else [one for one in proposal.transforms if one.type == _DH]
            own = self._groups_preferring(offered_group or 0)
            group = _first_of(own | {_NO_GROUP: 0} if offered_group else {_NO_GROUP: 0} | own, groups)
            if is_esp and protection and not needs_esn and (group or not groups):
                cipher, integrity = self._ciphers[protection[0]], self._integrities.get(protection[-1])
                transforms = (*protection, *([group] if group else []), _NO_ESN)
                suite = ChildSuite(cipher, integrity, group.id if group else 0, proposal.spi)
                return suite, Sa((Proposal(proposal.number, PROTOCOL_ESP, own_spi, transforms),))
        raise IkeError("no proposal for the child SA is acceptable", "RFC 7296 2.7", Notice.NO_PROPOSAL_CHOSEN)

    def _protection(self, proposal: Proposal) -> tuple[Transform, ...]:
        """A cipher, and the integrity algorithm if it needs one."""
        integrity = _first_of(self._integrities, proposal.transforms)
        wants_integrity = any(one.type == _INTEG for one in proposal.transforms)
        for transform, cipher in self._ciphers.items():
            if transform in proposal.transforms:
                if cipher.is_aead and (not wants_integrity or _NO_INTEGRITY in proposal.transforms):
                    return (transform,)
                if integrity and not cipher.is_aead:
                    return transform, integrity
        return ()

    def _groups_preferring(self, group: int) -> dict[Transform, int]:
        return dict(sorted(self._groups.items(), key=lambda item: item[1] != group))

    @property
    def _ciphers(self) -> dict[Transform, Cipher]:
        return {Transform(_ENCR, *CIPHERS[name]): CIPHERS[name] for name in self.ciphers}

    @property
    def _prfs(self) -> dict[Transform, Hash]:
        return {Transform(_PRF, HASHES[name].prf_id): HASHES[name] for name in self.hashes}

    @property
    def _integrities(self) -> dict[Transform, Hash]:
        return {Transform(_INTEG, HASHES[name].integrity_id): HASHES[name] for name in self.hashes}

    @property
    def _groups(self) -> dict[Transform, int]:
        return {Transform(_DH, group): group for group in self.groups}


def _first_of(own: Mapping[Transform, T], offered: Iterable[Transform]) -> Transform | None:
    return next((transform for transform in own if transform in offered), None)
