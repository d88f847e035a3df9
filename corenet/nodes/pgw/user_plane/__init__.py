"""GTP-U (TS 29.281)."""

from corenet.nodes.pgw.user_plane.plane import UserPlane

__all__ = ["UserPlane"]
