"""Authentication algorithms and key derivation. Pure functions of their arguments."""
