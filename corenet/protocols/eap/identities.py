"""Pseudonyms and fast re-authentication identities (TS 33.402 14.1)."""

import base64
import binascii
from random import Random
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from corenet.crypto.keys import EapKeys
from corenet.protocols.identity import LEADING_DIGIT, AkaMethod, Nai, NaiKind, is_imsi
from corenet.runtime.tables import RecentTable


class FastContext(NamedTuple):
    """What a fast re-authentication continues from."""

    username: str
    imsi: str
    method: AkaMethod
    secrets: bytes  # in one piece, since there is a context for each subscriber
    counter: int
    scope: object  # the circumstances that the HSS approved; in others, a full authentication is due

    @property
    def keys(self) -> EapKeys:
        """The keys of the full authentication.

        K_encr has 16 octets; K_aut has 16 in EAP-AKA and 32 in EAP-AKA'. The MSK and EMSK are made anew.
        """
        end = 32 if self.method is AkaMethod.AKA else 48
        return EapKeys(self.secrets[:16], self.secrets[16:end], self.secrets[end:], b"", b"")


class TemporaryIdentities:
    """Issues and resolves pseudonyms and fast re-authentication identities.

    A temporary identity is the IMSI, encrypted with random padding, so pseudonyms need no table.
    """

    def __init__(self, random: Random, contexts: RecentTable[str, FastContext]) -> None:
        self._random = random
        self._contexts = contexts
        cipher = Cipher(algorithms.AES(random.randbytes(16)), modes.ECB())
        self._encrypt, self._decrypt = cipher.encryptor().update, cipher.decryptor().update

    def issue(self, kind: NaiKind, method: AkaMethod, imsi: str) -> str:
        block = self._encrypt(bytes.fromhex(imsi.rjust(16, "f")) + self._random.randbytes(8))
        # Two zero octets in front align the 128 bits with base64; the key indicator within them is 0.
        return LEADING_DIGIT[kind, method] + base64.b64encode(bytes(2) + block).decode()[2:]

    def imsi_of(self, nai: Nai) -> str | None:
        try:
            block = base64.b64decode(b"AA" + nai.username[1:].encode(), validate=True)[2:]
        except binascii.Error:
            return None
        imsi = self._decrypt(block)[:8].hex().lstrip("f") if len(block) == 16 else ""
        return imsi if is_imsi(imsi) else None

    def remember(self, context: FastContext) -> None:
        self._contexts.put(context.imsi, context)

    def take_context(self, nai: Nai) -> FastContext | None:
        """Removes and returns the context of a fast re-authentication identity, which is good once (RFC 4187 5.4)."""
        context = self._contexts.get(self.imsi_of(nai) or "")
        return self._contexts.pop(context.imsi) if context and context.username == nai.username else None

    def forget_contexts(self) -> None:
        self._contexts.clear()
