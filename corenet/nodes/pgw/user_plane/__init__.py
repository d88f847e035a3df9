"""GTP-U (TS 29.281)."""

from corenet.nodes.pgw.user_plane.gtp_u import UserPlane

__all__ = ["UserPlane"]
