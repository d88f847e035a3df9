"""The templates give what pycrate alone does."""

from hypothesis import given
from hypothesis import strategies as st

from corenet.protocols.gtp.formats import NUMBERS
from corenet.protocols.gtp.values import FORMATS, Fteid, Paa, format_of


def outcome(function, argument):
    try:
        return function(argument)
    except ValueError as error:
        return type(error), str(error)


@given(st.one_of(st.binary(max_size=30), *(st.binary(min_size=size, max_size=size) for size in (9, 21, 25))))
def test_a_template_reads_an_fteid_as_pycrate_alone_does(data):
    assert [outcome(FORMATS["fteid"].decode, data) for _ in range(2)] == [outcome(Fteid.decode, data)] * 2


@given(
    st.integers(0, 64),
    st.integers(-1, 1 << 32) | st.sampled_from([-1, 0, (1 << 32) - 1, 1 << 32]),
    st.sampled_from([None, "192.0.2.1", "192.0.2.2"]),
    st.sampled_from([None, "2001:db8::1"]),
)
def test_a_template_writes_an_fteid_as_pycrate_alone_does(interface_type, teid, ipv4, ipv6):
    value = Fteid(interface_type, teid, ipv4, ipv6)
    assert outcome(FORMATS["fteid"].encode, value) == outcome(Fteid.encode, value)


@given(st.none() | st.ip_addresses(v=4).map(str), st.none() | st.ip_addresses(v=6).map(str), st.integers(0, 256))
def test_a_template_writes_a_paa_as_pycrate_alone_does(ipv4, ipv6, prefix_length):
    value = Paa(ipv4, ipv6, prefix_length)
    assert outcome(FORMATS["paa"].encode, value) == outcome(Paa.encode, value)


@given(st.integers(0, 1 << 32) | st.sampled_from([-1, (1 << 32) - 1, 1 << 32]))
def test_a_template_writes_a_charging_id_as_pycrate_alone_does(number):
    assert outcome(format_of(94, "uint32").encode, number) == outcome(NUMBERS[94, "uint32"].encode, number)
