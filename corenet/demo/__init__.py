"""`corenet demo`: the reference calls against a core, each with its ladder."""
