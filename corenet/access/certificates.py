"""An ePDG's X.509 certificate, which the ePDG makes or loads and the UE checks (TS 33.402 8.2.1)."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple, cast

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_pem_private_key

from corenet.errors import StartupError
from corenet.protocols.ikev2.authentication import PrivateKey, can_sign, check_signature
from corenet.protocols.ikev2.numbers import X509_CERTIFICATE, IkeError, Notice
from corenet.protocols.ikev2.payloads import Auth, Certificate, CertificateRequest
from corenet.runtime.text import quoted

Authorities = tuple[x509.Certificate, ...]

_LONGEST_CHAIN = 8
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion, x509.DuplicateExtension)


class Credentials(NamedTuple):
    """An ePDG's certificate chain and private key."""

    chain: tuple[x509.Certificate, ...]  # its own first
    key: PrivateKey

    @classmethod
    def self_signed(cls, names: Sequence[str]) -> "Credentials":
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "corenet reference ePDG")])
        builder = x509.CertificateBuilder(
            subject, subject, key.public_key(), x509.random_serial_number(), now - timedelta(1), now + timedelta(365)
        )
        alternatives = x509.SubjectAlternativeName(map(x509.DNSName, names))
        signs_only = x509.KeyUsage(True, *[False] * 8)  # TS 33.402 8.2.4.3
        builder = builder.add_extension(alternatives, False).add_extension(signs_only, True)
        return cls((builder.sign(key, hashes.SHA256()),), key)

    @classmethod
    def load(cls, certificate: Path, key_file: Path | None) -> "Credentials":
        """Reads them from PEM files; without `key_file`, both from one. Raises StartupError."""
        chain, key_file = load_certificates(certificate), key_file or certificate
        try:
            key = load_pem_private_key(_read(key_file), None)
        except _UNREADABLE:
            raise StartupError(f"{key_file} holds no unencrypted private key in PEM") from None
        if not can_sign(key):
            raise StartupError(f"the key in {key_file} is neither RSA nor ECDSA on P-256, P-384 or P-521")
        if key.public_key() != chain[0].public_key():
            raise StartupError(f"the key in {key_file} is not that of the first certificate in {certificate}")
        return cls(chain, cast(PrivateKey, key))

    def payloads(self) -> list[Certificate]:
        return [Certificate(X509_CERTIFICATE, one.public_bytes(Encoding.DER)) for one in self.chain]


def load_certificates(file: Path) -> Authorities:
    """Reads every certificate in a PEM file. Raises StartupError."""
    try:
        return tuple(x509.load_pem_x509_certificates(_read(file)))
    except _UNREADABLE:
        raise StartupError(f"{file} holds no certificate in PEM") from None


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise StartupError(f"{file} cannot be read: {error.strerror}") from None


def request_for(authorities: Authorities) -> CertificateRequest:
    """The CERTREQ payload for these CAs. With none it asks for any certificate (RFC 4945 3.2.7.2)."""
    keys = (one.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo) for one in authorities)
    return CertificateRequest(X509_CERTIFICATE, b"".join(hashlib.sha1(key).digest() for key in keys))


def check(sent: Sequence[Certificate], auth: Auth, octets: bytes, authorities: Authorities, name: str | None) -> None:
    """Verifies the ePDG's signature and, if there are `authorities`, its chain and its name. Raises IkeError."""
    try:
        chain = [x509.load_der_x509_certificate(one.data) for one in sent[:_LONGEST_CHAIN]] or authorities[:1]
        check_signature(chain[0].public_key(), auth, octets)
        if authorities:
            _check_chain(chain, authorities)
            if name and not any(_covers(pattern.lower(), name.lower()) for pattern in _names_of(chain[0])):
                raise _distrust(f"the ePDG's certificate has no dNSName {quoted(name)}")
    except _UNREADABLE:
        raise _distrust("the ePDG's certificate cannot be read") from None


def _check_chain(chain: Sequence[x509.Certificate], authorities: Authorities) -> None:
    certificate, now = chain[0], datetime.now(UTC)
    for _ in range(_LONGEST_CHAIN):
        subject = quoted(certificate.subject.rfc4514_string())
        if not certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc:
            raise _distrust(f"the certificate of {subject} is not valid today")
        if certificate in authorities:
            return
        issuers = [*authorities, *(one for one in chain[1:] if _is_authority(one) and one != certificate)]
        if (issuer := next((one for one in issuers if _has_issued(one, certificate)), None)) is None:
            break
        certificate = issuer
    raise _distrust(f"none of the given authorities vouches for the certificate of {subject}")


def _has_issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    with suppress(InvalidSignature, *_UNREADABLE):
        certificate.verify_directly_issued_by(issuer)
        return True
    return False


def _is_authority(certificate: x509.Certificate) -> bool:
    return any(isinstance(one.value, x509.BasicConstraints) and one.value.ca for one in certificate.extensions)


def _names_of(certificate: x509.Certificate) -> list[str]:
    alternatives = [one.value for one in certificate.extensions if isinstance(one.value, x509.SubjectAlternativeName)]
    return [name for one in alternatives for name in one.get_values_for_type(x509.DNSName)]


def _covers(pattern: str, name: str) -> bool:
    return pattern in (name, f"*.{name.partition('.')[2]}")


def _distrust(reason: str) -> IkeError:
    return IkeError(reason, "TS 33.402 8.2.1", Notice.AUTHENTICATION_FAILED)
