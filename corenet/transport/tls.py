"""TLS from the first octet of a TCP connection (RFC 6733 2.1 and 13.1)."""

import os
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from corenet.errors import StartupError
from corenet.runtime.text import printable

FileName = str | os.PathLike[str]


class Tls:
    """The TLS contexts of a core. One certificate serves both to listen and to dial. Raises StartupError."""

    def __init__(
        self,
        certificate: FileName | None = None,
        key: FileName | None = None,
        ca: FileName | None = None,
        client_ca: FileName | None = None,
    ) -> None:
        self._certificate, self._key, self._ca = certificate, key, ca
        self.server: ssl.SSLContext | None = None
        if certificate:
            self.server = self._with_certificate(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
            if client_ca:
                self.server.verify_mode = ssl.CERT_REQUIRED
                with _reading(f"--tls-client-ca {client_ca}", "PEM certificates"):
                    self.server.load_verify_locations(client_ca)
        elif key or client_ca:
            raise StartupError(f"--tls-{'key' if key else 'client-ca'} needs --tls-cert")
        if ca:
            _ = self.client  # so that a wrong file shows at the start

    @cached_property
    def client(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if self._ca:
            with _reading(f"--tls-ca {self._ca}", "PEM certificates"):
                context.load_verify_locations(self._ca)
        else:
            context.load_default_certs()
        return self._with_certificate(context)

    def _with_certificate(self, context: ssl.SSLContext) -> ssl.SSLContext:
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        if self._certificate:
            files = f"--tls-cert {self._certificate}" + (f" with --tls-key {self._key}" if self._key else "")
            with _reading(files, "a PEM certificate and its own key, unencrypted"):
                context.load_cert_chain(self._certificate, self._key, password="")  # or OpenSSL would prompt for one
        return context


def certifies(certificate: Mapping[str, Any], host: str) -> bool:
    """Whether a certificate names the host: by its DNS names, or if it has none by its common name.

    A wildcard stands for the first label.
    """
    names = [value for kind, value in certificate.get("subjectAltName", ()) if kind == "DNS"]
    names = names or [value for part in certificate.get("subject", ()) for kind, value in part if kind == "commonName"]
    return any(name.lower() in (host.lower(), f"*.{host.lower().partition('.')[2]}") for name in names)


@contextmanager
def _reading(files: str, wanted: str) -> Iterator[None]:
    try:
        yield
    except ssl.SSLError:
        raise StartupError(printable(f"{files} cannot be used: give {wanted}")) from None
    except OSError as error:
        raise StartupError(printable(f"{files} cannot be read: {error.strerror}")) from None
