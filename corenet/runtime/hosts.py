"""Host names and IP addresses as a user gives them."""

import ipaddress
import socket


def is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def resolve(host: str) -> str | None:
    """The first address that the system's resolver gives, or None if it gives none."""
    try:
        return str(socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)[0][4][0])
    except (OSError, UnicodeError):
        return None
