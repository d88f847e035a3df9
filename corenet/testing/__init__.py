"""Driving a core over HTTP."""
