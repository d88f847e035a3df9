"""Any change to a bearer's packet filters, applied as TS 24.301 6.4.3.4 has a UE check and apply it."""

from hypothesis import given
from hypothesis import strategies as st

from corenet.protocols.gtp.flows import BIDIRECTIONAL, DOWNLINK, UPLINK, Flow
from corenet.protocols.gtp.tft import PacketFilter, next_change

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
    at_gateway, at_pgw = {}, ()
    for wanted in series:
        for _ in range(5):
            if {one[:2] for one in at_pgw} != {one[:2] for one in wanted}:
                value, at_pgw = next_change(at_pgw, wanted)
                apply(at_gateway, value)
        assert sorted(at_gateway.values()) == sorted((one.flow.direction, one.precedence) for one in wanted)
