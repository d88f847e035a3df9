"""Which address an ePDG may report for a UE."""

import pytest

from corenet.journal import Caller, Hop, MessageEntry
from corenet.journal.ike_view import IkeView
from corenet.protocols.ikev2 import nat
from corenet.protocols.ikev2.message import NO_SPI, Header, in_clear
from corenet.protocols.ikev2.numbers import Exchange
from corenet.verify.ue_location import UeLocation

UE, NAT, EPDG = ("10.0.0.2", 40000), ("198.51.100.1", 61234), ("192.0.2.20", 500)


def location(seen_as):
    hop = Hop("UE", "ePDG", "udp", UE, EPDG)
    request = Header(b"\1" * 8, NO_SPI, Exchange.IKE_SA_INIT, True, False, 0)
    response = request._replace(responder_spi=b"\2" * 8, is_from_initiator=False, is_response=True)
    messages = [(hop, request, UE, EPDG), (hop.reversed(), response, EPDG, seen_as)]
    return UeLocation(
        [
            MessageEntry(
                "SWu", header.name, Caller(), 0, 0, way, IkeView(), in_clear(header, nat.detection(header[:2], *ends))
            )
            for way, header, *ends in messages
        ]
    )


@pytest.mark.parametrize(
    ("seen_as", "is_right"), [(UE, [True, False, False, False]), (NAT, [True, True, False, False])]
)
def test_it_is_the_ues_own_or_the_one_that_nat_detection_has_hashed(seen_as, is_right):
    assert list(map(location(seen_as).has_address, [UE[0], NAT[0], EPDG[0], "no address"])) == is_right


def test_only_a_real_nat_may_change_the_port():
    assert [(one.is_nat_detected, one.has_port(NAT[1])) for one in map(location, (UE, NAT))] == [
        (False,) * 2,
        (True,) * 2,
    ]
