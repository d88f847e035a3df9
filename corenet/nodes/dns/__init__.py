"""An authoritative DNS server for ePDG and PGW selection."""

from corenet.nodes.dns.node import Dns

__all__ = ["Dns"]
