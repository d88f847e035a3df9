"""Decisions as functions without I/O. Each gives an outcome, a reason and a clause."""
