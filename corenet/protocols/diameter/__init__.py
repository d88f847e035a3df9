"""Diameter (RFC 6733) and the AVPs of the 3GPP applications."""
