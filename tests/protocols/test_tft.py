"""Any change to a bearer's packet filters, applied as TS 24.301 6.4.3.4 has a UE check and apply it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corenet.protocols.gtp.flows import BIDIRECTIONAL, DOWNLINK, UPLINK, Flow
from corenet.protocols.gtp.tft import PacketFilter, apply_tft, next_change

CREATE, ADD, REPLACE, DELETE = 1, 3, 4, 5


def filter_of(precedence):
    remote = (None, "192.0.2.0/24", "2001:db8::/32", "2001:db8::1/128")[precedence % 4]
    direction = (DOWNLINK, UPLINK, DOWNLINK, BIDIRECTIONAL, DOWNLINK)[precedence % 5]
    return PacketFilter(precedence, Flow(direction, 17, remote, (1, 2), (precedence, 99)))


templates = (
    st.lists(st.integers(0, 30), min_size=1, max_size=16, unique=True)
    .map(lambda numbers: [filter_of(number) for number in numbers])
    .filter(lambda filters: any(one.flow.direction & UPLINK for one in filters))
)


def apply(held, value):
    """`held` has the direction and the precedence of each identifier (TS 24.008 figures 10.5.144 to 10.5.144b)."""
    operation, count, rest = value[0] >> 5, value[0] & 0xF, value[1:]
    assert len(value) <= 255
    assert count
    assert (operation == CREATE) == (not held)
    for _ in range(count):
        identifier = rest[0] & 0xF
        assert (identifier in held) == (operation in (REPLACE, DELETE))
        if operation == DELETE:
            del held[identifier]
            rest = rest[1:]
        else:
            held[identifier], rest = (rest[0] >> 4, rest[1]), rest[3 + rest[2] :]
    assert rest == b""
    assert any(direction & UPLINK for direction, _ in held.values())


@given(st.lists(templates, min_size=1, max_size=3))
def test_every_step_is_a_valid_template_and_the_last_leaves_what_is_wanted(series):
    at_gateway, at_pgw, as_read = {}, (), ()
    for wanted in series:
        for _ in range(5):
            if {one[:2] for one in at_pgw} != {one[:2] for one in wanted}:
                value, at_pgw = next_change(at_pgw, wanted)
                apply(at_gateway, value)
                assert set(as_read := apply_tft(as_read, value)) == set(at_pgw)
        assert sorted(at_gateway.values()) == sorted((one.flow.direction, one.precedence) for one in wanted)


# By table 10.5.162: a local address, a remote one with a mask, an SPI, a traffic class and a flow label.
OF_ANOTHER_PGW = bytes.fromhex(
    f"21 23 07 36 11 0a000002 ffffffff 20 20010db8{'00' * 12} ffffffff{'00' * 12} 60 00000102 70 b8fc 80 012345"
)


def test_components_that_our_pgw_does_not_write_are_read():
    flow = Flow(UPLINK, remote="2001:db8::/32", spi=0x102, traffic_class=(0xB8, 0xFC), flow_label=0x12345)
    held = apply_tft((), OF_ANOTHER_PGW)
    assert held == (PacketFilter(7, flow, 3),)
    assert (apply_tft(held, b"\xc0"), apply_tft(held, b"\x40")) == (held, ())  # no operation; delete the template


def test_a_template_that_cannot_be_read_is_a_value_error():
    cut = [OF_ANOTHER_PGW[:size] for size in range(len(OF_ANOTHER_PGW))]
    others = ["e0", "a2 01", "21 21 07 01 99", "21 21 07 02 50 13", f"21 21 07 12 21 {'00' * 16} 81"]
    for value in (*cut, *map(bytes.fromhex, others)):
        with pytest.raises(ValueError):  # noqa: PT011
            apply_tft((), value)
