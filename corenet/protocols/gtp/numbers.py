"""The named numbers of `dictionaries/gtp.yaml`."""

from corenet.runtime.resources import Names, read_dictionary

SOURCE = read_dictionary("gtp")

Causes = Names(SOURCE["causes"])
InterfaceType = Names(SOURCE["interface_types"])
RatType = Names(SOURCE["rat_types"])
PdnType = Names(SOURCE["pdn_types"])
Container = Names(SOURCE["containers"])

CAUSE_NAMES: dict[int, str] = {number: name for name, number in SOURCE["causes"].items()}
INDICATION_FLAGS: list[str] = [flag for octet in SOURCE["indication"] for flag in octet]
TWAN_MODES: dict[str, int] = SOURCE["twan_modes"]
CONTROL_PORT = 2123
