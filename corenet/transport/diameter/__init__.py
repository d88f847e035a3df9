"""Diameter peers (RFC 6733) over TCP and over in-memory links."""

from corenet.transport.diameter.node import DiameterNode, Origin
from corenet.transport.diameter.server import Service

__all__ = ["DiameterNode", "Origin", "Service"]
