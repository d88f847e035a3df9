"""No refusal shows a key, however it is written and wherever it stands."""

import re

import pytest

from corenet.errors import ProfileError
from corenet.profile import load_profile, parse_profile
from corenet.profile.document import read_document, without_keys
from corenet.profile.fields import hex_of_size
from corenet.profile.subscriber_files import read_subscribers
from corenet.profile.subscribers import Subscriber
from tests.support.subscribers import checked_subscribers

DEFAULT = load_profile("default")
K, OTHER = "465b5ce8b199b49faa5f0a2ee238a6bc", "11" * 16


def grouped(size, separator):
    return separator.join(K[start : start + size] for start in range(0, len(K), size))


SPELLINGS = [
    K,
    f"0x{K.upper()}",
    f"{K[:3]}-{K[3:8]} : {K[8:]}",
    *(grouped(size, separator) for size in (1, 2, 8) for separator in ("-", ":", " ", " - ", "\t", "\u2009")),
]
COLUMNS = ["imsi", "msisdn", "amf", "sqn", "count", "apns", "roaming", "non_3gpp_access", "forbidden_rats"]


def assert_hidden(error):
    text = re.sub(r"\\t|\\u2009|[^0-9a-z]", "", str(error).lower())
    assert [K[start : start + 5] for start in range(len(K) - 4) if K[start : start + 5] in text] == []
    assert not re.search("'(46|5b|4|6)'", str(error))


@pytest.mark.parametrize("key", SPELLINGS)
def test_a_key_in_the_wrong_column(key):
    assert hex_of_size(16)(key).hex() == K
    for column in COLUMNS:
        row = {"imsi": "001010000000001", "k": OTHER, "opc": OTHER} | {column: key}
        with pytest.raises(ProfileError) as refusal:
            checked_subscribers(
                read_subscribers(f"{','.join(row)}\n{','.join(row.values())}\n".encode(), "sims").document, DEFAULT
            )
        assert_hidden(refusal.value)


@pytest.mark.parametrize("key", SPELLINGS)
def test_a_key_in_the_wrong_place_of_a_profile(key):
    entry = f"imsi: '001010000000001', k: '{OTHER}', opc: '{OTHER}'"
    misplaced = ", ".join(f"{name}: 'KEY'" for name in Subscriber.model_fields if name not in ("imsi", "k", "opc"))
    for text in (
        "extends: 'KEY'",
        "extends: default\n'KEY': 1",
        "extends: default\n'KEY': 1\n'KEY': 2",
        "extends: default\nplmn: {mcc: 'KEY'}",
        "extends: default\nemergency: {case: 'KEY', apn: 'KEY'}",
        "extends: default\napns: {ims: {ipv4_pool: 'KEY', dns: ['KEY'], ambr: {uplink: 'KEY'}}}",
        "extends: default\nfindings: {mute: ['KEY']}",
        "extends: default\nequipment: {rules: [{tac: 'KEY', status: 'KEY'}]}",
        f"extends: default\nsubscribers: [{{{entry}, {misplaced}}}]",
    ):
        with pytest.raises(ProfileError) as refusal:
            parse_profile(read_document(text.replace("KEY", key).encode(), "body"), DEFAULT)
        assert_hidden(refusal.value)


@pytest.mark.parametrize("key", SPELLINGS)
def test_a_row_with_a_key_and_no_imsi_is_not_skipped_in_silence(key):
    table = f"IMSI,Ki,OPc\n001010000000001,{OTHER},{OTHER}\n,{key},{key}\n"
    with pytest.raises(ProfileError, match=r"sims:3: subscribers\[1\].imsi: is missing"):
        checked_subscribers(read_subscribers(table.encode(), "sims").document, DEFAULT)


@pytest.mark.parametrize(
    "text", ["001010000000001 is already in subscribers[3]", "'3534900698733190' is bad", "fd45:0:0:1::/64 overlaps"]
)
def test_identities_and_addresses_stay_readable(text):
    assert without_keys(text) == text
