"""A gateway's responses to the bearer procedures, against the tables of TS 29.274."""

import pytest

from corenet.protocols.gtp.values import Cause, Fteid
from tests.support.trusted import phone

CREATE, UPDATE, DELETE = (f"{verb} Bearer Request" for verb in ("Create", "Update", "Delete"))
DIFFERS, NO_LOCATION = "gtp-bearer-response-differs", "gtp-bearer-response-without-location"


async def found(lab, access="S2b", request=CREATE, ies=None, members=None):
    """The findings on a bearer's whole life, in which the responses to one kind of request are changed."""
    gateway = lab.epdg if access == "S2b" else await lab.twan()
    await gateway.attach(phone("scm"))
    proper = gateway.gtp._handlers[request]

    def respond(received, trace):
        response = proper(received, trace)
        if members and "Bearer Context" in response:
            response["Bearer Context"] = response["Bearer Context"] | members
        return response | (ies or {})

    gateway.gtp._handlers[request] = respond
    await lab.act("create-bearer")
    if len(lab.core.sessions()[-1]["bearers"]) > 1:
        await lab.act("update-bearer", mbr="99 kbps")
        await lab.act("delete-bearer")
    await lab.act("release")
    return {(finding["rule"], finding["severity"], finding["clause"]) for finding in lab.core.findings()}


@pytest.mark.parametrize("access", ["S2b", "S2a"])
async def test_the_reference_gateways_respond_without_a_finding(lab, access):
    assert await found(lab, access) == set()


@pytest.mark.parametrize(("request_name", "clause"), [(CREATE, "7.2.4"), (UPDATE, "7.2.16"), (DELETE, "7.2.10.2")])
@pytest.mark.parametrize(
    ("access", "name"), [("S2b", "UE Local IP Address"), ("S2a", "TWAN Identifier"), ("S2a", "UE Time Zone")]
)
async def test_a_bearer_response_must_say_where_the_ue_is(lab, request_name, clause, access, name):
    assert await found(lab, access, request_name, {name: None}) == {(NO_LOCATION, "error", f"TS 29.274 {clause}")}


async def test_a_twan_dates_the_location_in_a_delete_bearer_response(lab):
    findings = await found(lab, "S2a", DELETE, {"TWAN Identifier Timestamp": None})
    assert findings == {(NO_LOCATION, "error", "TS 29.274 7.2.10.2")}


@pytest.mark.parametrize(
    ("request_name", "ies", "members", "clause"),
    [
        (CREATE, None, {"S2b-U PGW F-TEID": Fteid(33, 1, "127.0.0.1")}, "7.2.4"),
        (UPDATE, None, {"EBI": 9}, "7.2.16"),
        (DELETE, None, {"EBI": 9}, "7.2.10.2"),
        (DELETE, {"Linked EBI": 9}, None, "7.2.10.2"),
    ],
)
async def test_a_bearer_response_must_name_the_bearer_of_its_request(lab, request_name, ies, members, clause):
    assert await found(lab, "S2b", request_name, ies, members) == {(DIFFERS, "error", f"TS 29.274 {clause}")}


@pytest.mark.parametrize(
    ("access", "members", "finding"),
    [
        ("S2b", {"S2b-U ePDG F-TEID": Fteid(30, 1, "127.0.0.1")}, ("gtp-wrong-fteid-type", "error", "TS 29.274 8.22")),
        ("S2b", {"EBI": 0}, ("gtp-senseless-value", "warning", "TS 23.402 7.10")),
        ("S2a", {"EBI": 5}, ("gtp-ebi-in-use", "warning", "TS 23.402 16.5")),
    ],
)
async def test_a_new_bearer_needs_a_free_ebi_and_a_user_plane_tunnel(lab, access, members, finding):
    assert await found(lab, access, members=members) == {finding}


async def test_a_bearer_that_is_refused_needs_no_tunnel(lab):
    refused = {"EBI": 0, "Cause": Cause(73), "S2b-U ePDG F-TEID": None}
    assert await found(lab, ies={"Cause": Cause(17)}, members=refused) == set()
