"""EAP (RFC 3748) with the methods EAP-AKA (RFC 4187) and EAP-AKA' (RFC 9048)."""
