"""Bytes to messages and back, and state machines. No sockets, and no clock of their own."""
