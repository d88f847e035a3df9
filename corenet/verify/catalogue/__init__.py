"""The built-in scenarios. What the text demands fails one; what it only advises is a warning."""

from corenet.verify.catalogue import (
    address_reuse,
    attach,
    basics,
    congestion,
    data,
    emergency,
    handover,
    ike,
    mobility,
    network,
    pgw_faults,
    refusals,
    unauthenticated,
    whole_run,
)
from corenet.verify.definition import scenarios_among

_MODULES = (
    attach,
    ike,
    refusals,
    emergency,
    unauthenticated,
    handover,
    network,
    data,
    mobility,
    congestion,
    pgw_faults,
    address_reuse,
)

BASICS = scenarios_among(vars(basics).values())  # before all others
BUILT_IN = [scenario for module in _MODULES for scenario in scenarios_among(vars(module).values())]
LAST = scenarios_among(vars(whole_run).values())  # after the user's
