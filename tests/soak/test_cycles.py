"""`cli.collector` seldom looks at old objects, so a call must not leave a cycle."""

import gc

from corenet.policy.decision import Refused
from tests.support.lab import BARRED, NO_WLAN, UNKNOWN, ue
from tests.support.trusted import phone


async def test_no_refusal_is_left_in_a_cycle(lab):
    twan = await lab.twan()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        for imsi in (BARRED, NO_WLAN, UNKNOWN):
            for emergency in (False, True):
                await lab.epdg.detach(await lab.epdg.attach(ue(imsi), emergency=emergency))
                await twan.detach(await twan.attach(phone("scm", imsi), emergency=emergency))
        gc.collect()
        assert [str(one) for one in gc.garbage if isinstance(one, Refused)] == []
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
