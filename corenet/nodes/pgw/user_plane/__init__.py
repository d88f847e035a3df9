"""The PGW's user plane: GTP-U (TS 29.281), and the way to the PDN."""

from corenet.nodes.pgw.user_plane.gtp_u import UserPlane

__all__ = ["UserPlane"]
