"""Whole calls against a core, judged and shown."""
