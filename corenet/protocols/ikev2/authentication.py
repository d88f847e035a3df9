"""The AUTH payload: from the MSK, or a signature (RFC 7296 2.15 and 2.16, RFC 4754, RFC 7427)."""

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils

from corenet.protocols.ikev2.keys import Keys
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import IkeError, Notice
from corenet.protocols.ikev2.payloads import Auth, IdInitiator, IdResponder, Nonce, Notify

PrivateKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey

SHARED_KEY = 2
SIGNATURE_HASHES = Notify(Notice.SIGNATURE_HASH_ALGORITHMS, bytes.fromhex("000200030004"))  # SHA-256, -384 and -512

_RSA_WITH_SHA1, _SIGNATURE = 1, 14
_HASHES = (hashes.SHA256(), hashes.SHA384(), hashes.SHA512())
_ECDSA_METHODS = dict(zip((9, 10, 11), _HASHES, strict=True))
_ECDSA_METHOD_OF_CURVE = {"secp256r1": 9, "secp384r1": 10, "secp521r1": 11}
# AlgorithmIdentifiers in DER. That of RSASSA-PSS has parameters, among them the hash's identifier.
_RSA = {bytes.fromhex(f"300d06092a864886f70d0101{0x0B + n:02x}0500"): hash_ for n, hash_ in enumerate(_HASHES)}
_ECDSA = {bytes.fromhex(f"300a06082a8648ce3d0403{2 + n:02x}"): hash_ for n, hash_ in enumerate(_HASHES)}
_PSS = bytes.fromhex("06092a864886f70d01010a")
_HASH_IDENTIFIERS = {bytes.fromhex(f"06096086480165030402{1 + n:02x}"): hash_ for n, hash_ in enumerate(_HASHES)}


def signed_octets(keys: Keys, own_init: Message, other_init: Message, identity: IdInitiator | IdResponder) -> bytes:
    """The octets that AUTH covers. `own_init` is the IKE_SA_INIT message of the side that is to be authenticated."""
    key = keys.of(isinstance(identity, IdInitiator)).identity
    return own_init.wire + other_init.require(Nonce).data + keys.suite.prf.mac(key, identity.encode())


def from_msk(keys: Keys, msk: bytes, octets: bytes) -> Auth:
    prf = keys.suite.prf
    return Auth(SHARED_KEY, prf.mac(prf.mac(msk, b"Key Pad for IKEv2"), octets))


def can_sign(key: object) -> bool:
    is_ecdsa = isinstance(key, ec.EllipticCurvePrivateKey) and key.curve.name in _ECDSA_METHOD_OF_CURVE
    return is_ecdsa or isinstance(key, rsa.RSAPrivateKey)


def sign(key: PrivateKey, octets: bytes, peer_init: Message) -> Auth:
    """The AUTH payload with a signature, in the form of RFC 7427 if the peer has announced SHA-256 for it."""
    announced = peer_init.notice(Notice.SIGNATURE_HASH_ALGORITHMS)
    wanted = SIGNATURE_HASHES.data[:2]
    if announced and any(announced.data[at : at + 2] == wanted for at in range(0, len(announced.data), 2)):
        if isinstance(key, rsa.RSAPrivateKey):
            algorithm, signature = next(iter(_RSA)), key.sign(octets, padding.PKCS1v15(), hashes.SHA256())
        else:
            algorithm, signature = next(iter(_ECDSA)), key.sign(octets, ec.ECDSA(hashes.SHA256()))
        return Auth(_SIGNATURE, bytes([len(algorithm)]) + algorithm + signature)
    if isinstance(key, rsa.RSAPrivateKey):
        return Auth(_RSA_WITH_SHA1, key.sign(octets, padding.PKCS1v15(), hashes.SHA1()))
    method, size = _ECDSA_METHOD_OF_CURVE[key.curve.name], (key.key_size + 7) // 8
    halves = utils.decode_dss_signature(key.sign(octets, ec.ECDSA(_ECDSA_METHODS[method])))
    return Auth(method, b"".join(half.to_bytes(size) for half in halves))


def check_signature(key: object, auth: Auth, octets: bytes) -> None:
    """Verifies the signature in an AUTH payload. Raises IkeError."""
    method, data = auth.kind, auth.data
    algorithm, signature = (data[1 : 1 + data[0]], data[1 + data[0] :]) if method == _SIGNATURE and data else (b"", b"")
    pss_hash = next((one for der, one in _HASH_IDENTIFIERS.items() if _PSS in algorithm and der in algorithm), None)
    is_rsa, is_ecdsa = isinstance(key, rsa.RSAPublicKey), isinstance(key, ec.EllipticCurvePublicKey)
    try:
        if isinstance(key, rsa.RSAPublicKey) and method == _RSA_WITH_SHA1:
            key.verify(data, octets, padding.PKCS1v15(), hashes.SHA1())
        elif isinstance(key, rsa.RSAPublicKey) and algorithm in _RSA:
            key.verify(signature, octets, padding.PKCS1v15(), _RSA[algorithm])
        elif isinstance(key, rsa.RSAPublicKey) and pss_hash:
            key.verify(signature, octets, padding.PSS(padding.MGF1(pss_hash), padding.PSS.AUTO), pss_hash)
        elif isinstance(key, ec.EllipticCurvePublicKey) and algorithm in _ECDSA:
            key.verify(signature, octets, ec.ECDSA(_ECDSA[algorithm]))
        elif isinstance(key, ec.EllipticCurvePublicKey) and method in _ECDSA_METHODS:
            halves = int.from_bytes(data[: len(data) // 2]), int.from_bytes(data[len(data) // 2 :])
            key.verify(utils.encode_dss_signature(*halves), octets, ec.ECDSA(_ECDSA_METHODS[method]))
        else:
            kind = "an RSA" if is_rsa else "an ECDSA" if is_ecdsa else "another kind of"
            reason = f"AUTH has method {method} or an algorithm that is not supported with {kind} key"
            raise IkeError(reason, "RFC 7296 3.8", Notice.AUTHENTICATION_FAILED)
    except (InvalidSignature, ValueError):
        reason = "the signature in AUTH does not verify with the certificate's key"
        raise IkeError(reason, "RFC 7296 2.15", Notice.AUTHENTICATION_FAILED) from None
