"""IKEv2 (RFC 7296) as the SWu interface uses it (TS 24.302 7). No sockets, no clock."""
