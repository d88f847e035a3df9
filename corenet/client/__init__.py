"""The client of a core's HTTP API, and the text ladder that shows its journal."""
