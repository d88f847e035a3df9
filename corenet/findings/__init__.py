"""What a peer did wrong. The nodes tolerate what they can; this package says what they tolerated."""

from corenet.findings.inspector import Inspector
from corenet.findings.replay import findings_in

__all__ = ["Inspector", "findings_in"]
