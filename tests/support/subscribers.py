"""The checks of an import, without a core."""

from corenet.control.subscriber_round_trip import CurrentSubscribers
from corenet.control.subscribers import _checked
from corenet.runtime.limits import Limits
from corenet.store.provisioning import Provisioning


def checked_subscribers(document, profile):
    return tuple(_checked(document, CurrentSubscribers(Provisioning(Limits()), profile))[0].changed)
