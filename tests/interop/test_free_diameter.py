from corenet.access.epdg.swm_s2b import Epdg
from tests.support.clock import until
from tests.support.free_diameter import free_diameter
from tests.support.lab import ORDINARY, UNKNOWN, ue


async def test_calls_pass_through_a_free_diameter_relay(lab, tmp_path):
    endpoints = lab.core.endpoints
    async with free_diameter(tmp_path, endpoints["aaa"]) as (port, log, process):
        await until(lambda: "STATE_OPEN" in log.read_text(errors="replace"))
        async with Epdg(endpoints | {"aaa": endpoints["aaa"] | {"port": port}}, realm="example.net") as epdg:
            for imsi, emergency in ((ORDINARY, False), (UNKNOWN, True), (None, True)):
                attachment = await epdg.attach(ue(imsi), emergency=emergency, imei_first=False)
                assert attachment.is_connected
                assert attachment.keys_match
                assert await epdg.detach(attachment)
            await epdg.attach(ue(UNKNOWN), emergency=True)
            aborted = await lab.act("abort")
            assert (aborted["answer"], aborted["code"], aborted["fields"]["Origin-Host"]) == (
                "ASA",
                2001,
                epdg.diameter.identity,
            )
            await until(lambda: not (lab.core.sessions() or epdg.environment.tasks))
        assert all("Route-Record" in fields for fields in lab.sent("SWm", "DER"))
        process.terminate()
        await until(lambda: lab.sent("base", "DPA"))
    assert "ERROR" not in log.read_text(errors="replace").partition("Initiating freeDiameter shutdown")[0]
