"""Sockets and links in memory under the protocols. It moves messages, and shows each of them once to its `tap`."""
