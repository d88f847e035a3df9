"""Loading profiles: the built-in ones, `extends`, and the errors that a wrong one gets."""

import codecs
import tracemalloc

import pytest

from corenet import ProfileError
from corenet.profile import built_in_names, load_profile
from tests.support.lab import KEYS, ORDINARY, UNKNOWN

KEY_LINES = f"    k: {KEYS['k']}\n    opc: {KEYS['opc']}\n"


@pytest.fixture
def load(tmp_path):
    def load(content, name="mine.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_profile(tmp_path / name)

    return load


def test_the_built_in_profiles():
    cases = {name: load_profile(name).emergency.case for name in built_in_names()}
    assert cases == {"default": "d", "no-emergency": "none", "strict-imei": "d", "congested": "d"} | {
        f"case-{case}": case for case in "abcd"
    }


def test_values_arrive_as_typed(load):
    loaded = load(
        "extends: default\nname: off\nplmn: {mcc: 001, mnc: 01}\napns: {no: {ipv4_pool: 10.0.0.0/24}}\n"
        f"subscribers:\n  - imsi: 001010000000001\n    k: {'0' * 31}1\n    opc: 1e{'0' * 30}\n    sqn: 010\n"
    )
    (subscriber,) = loaded.subscribers
    assert (loaded.name, loaded.plmn.mcc, loaded.plmn.mnc, "no" in loaded.apns) == ("off", "001", "01", True)
    assert (subscriber.imsi, subscriber.k[-1], subscriber.opc[0], subscriber.sqn) == (ORDINARY, 1, 0x1E, 10)


def test_maps_merge_lists_replace_and_null_removes(load):
    load("extends: case-b\napns: {IMS: {dns: [192.0.2.1]}}\n", "base.yaml")
    loaded = load("extends: base.yaml\napns: {ims: {qos: {arp: 7}, ipv6_pool: null}}\n")
    ims = loaded.apns["ims"]
    assert (loaded.emergency.case, ims.dns, ims.qos.qci, ims.qos.arp, ims.ipv6_pool) == (
        "b",
        ("192.0.2.1",),
        5,
        7,
        None,
    )


def test_a_range_costs_no_memory(load):
    load_profile("default")
    tracemalloc.start()
    loaded = load(f"extends: default\nsubscribers:\n  - imsi: 001010000000000\n    count: 9000000000\n{KEY_LINES}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20
    assert loaded.subscriber_index.find("001018999999999")
    assert not loaded.subscriber_index.find(UNKNOWN)


@pytest.mark.parametrize(
    ("text", "line", "key", "mend"),
    [
        ("emergency:\n  cse: c", 3, "emergency.cse", "did you mean 'case'?"),
        ("emergency:\n  case: e", 3, "emergency.case", "none, a, b, c, d"),
        ("emergency:\n  apn: soss", 3, "emergency.apn", "did you mean 'sos'?"),
        ("emergency: {ambr: {uplink: fast}}", 2, "emergency.ambr.uplink", "like 512 kbps"),
        ("apns:\n  ims:\n    qos: {arp: 1}", 4, "apns.ims.qos.arp", "reserved"),
        ("apns:\n  extra: {ipv4_pool: 10.16.0.0/24}", 3, "apns.extra.ipv4_pool", "overlaps"),
        ("apns:\n  ims: {ipv4_pool: 10.0.0.1/24}", 3, "apns.ims.ipv4_pool", "did you mean 10.0.0.0/24?"),
        (f"subscribers:\n  - imsi: 1.01E+12\n{KEY_LINES}", 3, "subscribers[0].imsi", "spreadsheet"),
        (
            f"subscribers:\n  - imsi: {ORDINARY}\n    k: abcd\n    op: {'0' * 32}",
            4,
            "subscribers[0].k",
            "write 32 or 64",
        ),
        ("plmn: {mcc: 001}\nplmn: {mnc: 01}", 3, "plmn", "also on line 2"),
        ("emergency:\n\tcase: c", 3, "", "not tabs"),
        ("version: 2", 2, "version", "upgrade corenet"),
    ],
)
def test_a_wrong_profile_names_file_line_key_and_mend(load, text, line, key, mend):
    with pytest.raises(ProfileError) as refused:
        load(f"extends: default\n{text}\n")
    (problem,) = refused.value.problems
    assert (problem.file.endswith("mine.yaml"), problem.line, problem.key) == (True, line, key)
    assert mend in problem.message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("extends: mine.yaml", "leads back"),
        ("extends: case_c", "did you mean 'case-c'?"),
        ("a: " + "[" * 100 + "]" * 100, "nested more than"),
        ("a: &0 [x, x]\n" + "".join(f"k{n + 1}: &{n + 1} [*{n}, *{n}]\n" for n in range(40)), "aliases expand"),
    ],
)
def test_a_document_that_is_no_profile_is_refused(load, text, cause):
    with pytest.raises(ProfileError) as refused:
        load(text)
    assert cause in str(refused.value)


def test_keys_show_in_no_error_and_no_dump(load):
    with pytest.raises(ProfileError) as refused:
        load(f"extends: default\nsubscribers:\n  - {{imsi: {ORDINARY}, k:{KEYS['k']}, opc: {KEYS['opc']}0}}\n")
    loaded = load_profile("default")
    shown = f"{refused.value} {loaded!r} {loaded.public()}"
    assert not [key for key in KEYS.values() if key[:16] in shown]


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"", "utf-16-be"), (b"", "cp1252")],
)
def test_profiles_as_windows_editors_save_them(load, mark, encoding):
    loaded = load(mark + "extends: default\r\ndescription: Café\r\nemergency:\r\n  case: C\r\n".encode(encoding))
    assert (loaded.description, loaded.emergency.case) == ("Café", "c")
