"""The built-in scenarios. What the text demands fails one; what it only advises is a warning."""

from corenet.verify.catalogue import (
    address_reuse,
    attach,
    congestion,
    emergency,
    handover,
    ike,
    network,
    pgw_faults,
    refusals,
    unauthenticated,
    whole_run,
)
from corenet.verify.definition import scenarios_among

_MODULES = (attach, ike, refusals, emergency, unauthenticated, handover, network, congestion, pgw_faults)
_MODULES += (address_reuse,)

BUILT_IN = [scenario for module in _MODULES for scenario in scenarios_among(vars(module).values())]
LAST = scenarios_among(vars(whole_run).values())  # after the user's
