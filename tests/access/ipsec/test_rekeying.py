"""Rekeying between the UE and the reference ePDG. tests/interop holds the UE's against strongSwan."""

import asyncio
from dataclasses import replace
from random import Random

import pytest

from corenet.access.ipsec.rekeying import Refused
from corenet.protocols.esp.association import LAST_SEQUENCE
from corenet.protocols.ikev2.key_exchange import KeyExchange
from corenet.protocols.ikev2.numbers import Exchange, Notice
from corenet.protocols.ikev2.payloads import Delete, KeyShare, Nonce, Notify, Sa, Selector, TsInitiator, TsResponder
from corenet.protocols.ikev2.suites import Algorithms
from tests.support.clock import until
from tests.support.swu import QUICK, pings


def rekey_request(tunnel, spi=b"\xc0\0\0\x01"):
    old = tunnel.children.all[0]
    which = Notify(Notice.REKEY_SA, protocol=3, spi=old.inbound.spi)
    offer, selectors = (
        QUICK.offer_to_rekey_child(old.suite, spi),
        (TsInitiator(old.traffic.own), TsResponder(old.traffic.far)),
    )
    return [which, offer, Nonce(bytes(32)), KeyExchange(31).share, *selectors]


def ask(tunnel, payloads):
    return tunnel.exchanges.request(Exchange.CREATE_CHILD_SA, payloads, 5)


@pytest.mark.parametrize("end", ["UE", "ePDG"])
async def test_each_end_rekeys_both_sas_after_its_lifetime_and_the_old_ones_go(lab, clock, end):
    swu, short = lab.swu(), {"lifetime": 20}
    swu.environment.clock = clock
    epdg, tunnel, _ = await swu.pair(short if end == "UE" else {}, {"clock": clock, **(short if end == "ePDG" else {})})
    await clock.advance(17)
    assert (len(tunnel.child_keys), len(tunnel.ike_keys)) == (1, 1)
    await clock.advance(30)
    assert (len(tunnel.child_keys), len(tunnel.ike_keys), await pings(tunnel)) == (3, 3, True)
    assert len(epdg.by_spi) == 3  # of the child SA, the IKE SA, and the one before for a retransmission
    assert await tunnel.close()
    await until(lambda: not lab.core.sessions())
    await clock.advance(10)
    assert (epdg.by_spi, epdg.ike_sas) == ({}, {})


async def test_when_both_start_at_once_both_are_told_to_wait_and_try_again(lab, clock):
    swu = lab.swu()
    epdg, tunnel, ike_sa = await swu.pair(epdg={"clock": clock})
    attempts = await asyncio.gather(tunnel.rekeying.rekey_ike(), ike_sa.rekeying.rekey_child(), return_exceptions=True)
    assert [attempt.notice for attempt in attempts] == [Notice.TEMPORARY_FAILURE] * 2
    epdg.rekey_all()
    with pytest.raises(Refused):
        await tunnel.rekeying.rekey_child()
    await clock.advance(15)
    await until(lambda: len(tunnel.ike_keys) == 2)
    assert await pings(tunnel)


async def test_an_sa_is_rekeyed_before_its_sequence_numbers_end(lab, clock):
    _, tunnel, ike_sa = await lab.swu().pair(epdg={"clock": clock})
    ike_sa.children.sending.outbound.sequence = LAST_SEQUENCE // 2
    assert await pings(tunnel)
    await clock.advance(5)
    await until(lambda: len(tunnel.ike_keys) == 2)
    assert (await pings(tunnel), ike_sa.children.sending.outbound.sequence) == (True, 1)


async def test_a_tunnel_that_cannot_be_rekeyed_ends(lab):
    epdg, tunnel, _ = await lab.swu().pair()
    tunnel.rekeying.answer = lambda request: tunnel.exchanges.respond([Notify(Notice.NO_ADDITIONAL_SAS)])
    epdg.rekey_all()
    await until(lambda: tunnel.is_deleted_by_epdg)


async def test_the_responder_keeps_to_the_old_sa_until_it_is_deleted_and_holds_few(lab):
    _, tunnel, ike_sa = await lab.swu().pair()
    errors = [(await ask(tunnel, rekey_request(tunnel, bytes([0xC0, 0, 0, n])))).error for n in range(4)]
    assert (errors, await pings(tunnel)) == ([None] * 3 + [Notify(Notice.NO_ADDITIONAL_SAS)], True)
    await tunnel.exchanges.request(Exchange.INFORMATIONAL, [Delete(3, (tunnel.children.sending.inbound.spi,))], 5)
    assert ike_sa.children.sending.outbound.spi == bytes([0xC0, 0, 0, 2])


def swap(kind, new):
    return lambda payloads: [
        new if isinstance(one, kind) else one for one in payloads if new or not isinstance(one, kind)
    ]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        (swap(Notify, None), Notice.NO_ADDITIONAL_SAS),
        (swap(Notify, Notify(Notice.REKEY_SA, protocol=3, spi=b"\1\2\3\4")), Notice.CHILD_SA_NOT_FOUND),
        (swap(Nonce, Nonce(b"short")), Notice.INVALID_SYNTAX),
        (swap(KeyShare, None), Notice.INVALID_KE_PAYLOAD),
        (swap(KeyShare, KeyShare(31, bytes(32))), Notice.INVALID_SYNTAX),
        (swap(Sa, Sa(())), Notice.NO_PROPOSAL_CHOSEN),
        (swap(Sa, QUICK.offer()), Notice.INVALID_SYNTAX),  # for the IKE SA, without an SPI
        (swap(TsInitiator, TsInitiator((Selector(bytes(4), bytes(4)),))), Notice.TS_UNACCEPTABLE),
    ],
)
async def test_a_wrong_request_gets_its_error_and_the_tunnel_stays(lab, change, error):
    _, tunnel, _ = await lab.swu().pair()
    assert ((await ask(tunnel, change(rekey_request(tunnel)))).error.type, await pings(tunnel)) == (error, True)


async def test_the_initiator_takes_the_group_that_is_asked_for(lab):
    both = Algorithms(groups=(31, 19))
    _, tunnel, ike_sa = await lab.swu().pair({"algorithms": both})
    ike_sa.rekeying._algorithms = replace(both, groups=(19,))
    await tunnel.rekeying.rekey_child()
    await tunnel.rekeying.rekey_ike()
    assert (tunnel.children.sending.suite.group, tunnel.exchanges.keys.suite.group) == (19, 19)
    assert await pings(tunnel)


async def test_a_repeated_deletion_of_the_old_ike_sa_is_answered_and_ends_nothing(lab):
    _, tunnel, _ = await lab.swu().pair()
    await tunnel.rekeying.rekey_ike()
    assert (await tunnel.exchanges.repeat_request(5)).payloads == ()
    assert (await tunnel.is_alive(), await pings(tunnel)) == (True, True)


async def test_no_damaged_request_stops_either_end(lab):
    _, tunnel, ike_sa = await lab.swu().pair()
    random, of_ike = Random(16), [QUICK.offer_to_rekey(bytes(range(8))), Nonce(bytes(32)), KeyExchange(31).share]

    def damaged(payload):
        body = bytearray(payload.encode())
        body[random.randrange(len(body))] = random.choice([0, 1, 2, 255])
        return type("Damaged", (Nonce,), {"TYPE": payload.TYPE})(bytes(body))

    for sender, receiver in ((tunnel, ike_sa), (ike_sa, tunnel)):
        for _ in range(40):
            payloads = random.choice([rekey_request(sender), of_ike[:2]])
            at = random.randrange(len(payloads))
            await ask(sender, [*payloads[:at], damaged(payloads[at]), *payloads[at + 1 :]])
            for child in receiver.children.all[1:]:
                receiver.children.remove(child)
    assert await pings(tunnel)
