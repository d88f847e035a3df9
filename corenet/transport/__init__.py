"""Sockets and in-memory links under the protocols. Every message passes through here once, and is journalled here."""
