"""What a peer did wrong. The nodes tolerate what they can; this package says what they tolerated."""

from corenet.findings.inspector import Inspector

__all__ = ["Inspector"]
