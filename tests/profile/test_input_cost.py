"""Reading and refusing a document costs no more than its size. Work is counted, not timed."""

import json
import random
import tracemalloc
import unicodedata

import pytest

from corenet.errors import ProfileError
from corenet.profile import Profile, load_profile, parse_profile
from corenet.profile.access import RadiusSettings
from corenet.profile.document import Document, read_document
from corenet.profile.equipment import Equipment, EquipmentRule
from corenet.profile.subscriber_files import read_subscribers
from corenet.profile.validation import validate
from tests.support.subscribers import checked_subscribers

DEFAULT = load_profile("default")
KEY = "11" * 16
ROW = f"001010000000001,{KEY},{KEY}"


def subscribers(text):
    return checked_subscribers(read_subscribers(text.encode(), "sims").document, DEFAULT)


def peak_of_refusal(work):
    tracemalloc.start()
    try:
        with pytest.raises(ProfileError) as refusal:
            work()
        return tracemalloc.get_traced_memory()[1], refusal.value.problems
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("item", ["{}", "[[]]"])
def test_a_flood_of_empty_values_is_refused_before_it_is_built(item):
    text = f"[{{}},{','.join([item] * 400_000)}]"
    peak, [problem] = peak_of_refusal(lambda: subscribers(text))
    assert peak < 6 << 20
    assert "empty" in problem.message


MANY = 20_000
WRONG = {
    "entries": {"subscribers": [{}] * MANY},
    "rules": {"equipment": {"rules": [{}] * MANY}},
    "words": {"twan": {"modes": ["x"] * MANY}},
    "keys": {f"key{number}": 1 for number in range(MANY)},
    "map": {"apns": {f"apn {number}": 1 for number in range(MANY)}},
    "nested": {"subscribers": [{"qos": {f"a{number}": 1 for number in range(100)}}] * (MANY // 100)},
}


@pytest.mark.parametrize("shape", WRONG)
def test_validation_stops_at_the_faults_that_it_shows(shape):
    peak, problems = peak_of_refusal(lambda: validate(Profile, Document(WRONG[shape])))
    assert len(problems) == 20
    assert peak < 1 << 20


def test_a_refusal_names_the_first_twenty_wrong_rows_however_far_apart():
    rows = [f"00101{number:010},{KEY},{KEY if number % 100 else 'ab'}" for number in range(2_500)]
    with pytest.raises(ProfileError) as refusal:
        subscribers("\n".join(["IMSI,Ki,OPc", *rows]))
    assert [problem.line for problem in refusal.value.problems] == list(range(2, 2_000, 100))


def test_combining_marks_are_never_sorted(monkeypatch):
    sizes, normalize = [], unicodedata.normalize
    monkeypatch.setattr(unicodedata, "normalize", lambda form, text: sizes.append(len(text)) or normalize(form, text))
    marks, wide_imsi = "\u0315" * 2_000 + "\u0316" * 2_000, "".join(chr(0xFF10 + int(digit)) for digit in ROW[:15])
    [entry] = subscribers(f"IMSI,Ki,OPc,Name\n{wide_imsi}{ROW[15:]},a{marks}\n")
    assert entry.imsi == "001010000000001"
    assert max(sizes, default=0) <= 1


@pytest.mark.parametrize("rest", ["," * 200_000, ',"\n"' * 50_000, "," + "\ufdfa" * 60_000], ids=len)
def test_a_row_has_a_bound(rest):
    with pytest.raises(ProfileError, match="sims:2: a row has over 50,000 characters"):
        subscribers(f"IMSI,Ki,OPc\n{ROW}{rest}\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name: " + "x" * 300_000, "a value has more than 200,000 characters"),
        (f"name: &a {'x' * 100_000}\nfindings: {{mute: [{'*a, ' * 200}]}}", "aliases expand"),
    ],
    ids=["plain", "aliased"],
)
def test_a_text_has_a_bound(text, words):
    with pytest.raises(ProfileError, match=words):
        read_document(text.encode(), "body")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_file_of_many_pieces_is_read_whole_and_knows_its_lines(encoding):
    rows = [f"00101{number:010},{KEY},{KEY},{'é' * (number % 7)}" for number in range(1_500)]
    table = read_subscribers("\r\n".join(["IMSI,Ki,OPc,Name", *rows, "\x1a"]).encode(encoding), "sims").document
    assert [entry["imsi"] for entry in table.data["subscribers"]] == [row[:15] for row in rows]
    assert table.problem(("subscribers", 1_499, "k"), "").line == 1_501
    text = f"```json\n{json.dumps(table.data, indent=chr(9))}\n```\n"
    listed = read_subscribers(text.encode(encoding), "sims").document
    assert listed.data == table.data
    assert listed.problem(("subscribers", 1_499, "k"), "").line == 4 + 1_499 * 5 + 2


def test_a_dense_valid_profile_passes_the_bound_on_values():
    rules = ",".join(f"{{tac: {10_000_000 + number},status: tracked}}" for number in range(15_000))
    text = f"extends: default\nequipment: {{rules: [{rules}]}}"
    assert len(parse_profile(read_document(text.encode(), "body"), DEFAULT).equipment.rules) == 15_000


def test_a_device_is_found_without_a_scan_of_the_rules(monkeypatch):
    class Counted(str):
        comparisons = 0

        def __ge__(self, other):
            Counted.comparisons += 1
            return super().__ge__(other)

    equipment = Equipment(rules=[{"tac": str(10_000_000 + number), "status": "tracked"} for number in range(2_000)])
    monkeypatch.setattr(EquipmentRule, "bounds", None)  # the index was built with the profile
    assert equipment.rule_for(Counted("10001999000001")).tac == "10001999"
    assert equipment.rule_for(Counted("10002000000000")) is None
    assert Counted.comparisons < 50


@pytest.mark.parametrize("seed", range(20))
def test_the_narrowest_rule_wins_and_of_two_the_first(seed):
    choose, base = random.Random(seed), 35_000_000_999_980  # the numbers cross from one TAC into the next
    rules = [{"tac": "35000001"}] * 2 + [{"imei": str(base + choose.randrange(40))} for _ in range(4)]
    for _ in range(12):
        first = base + choose.randrange(40)
        rules.append({"range": {"first": str(first), "last": str(first + choose.randrange(8))}})
    choose.shuffle(rules)
    equipment = Equipment(rules=[rule | {"status": "tracked"} for rule in rules])
    for key in map(str, range(base - 2, base + 50)):
        covering = [rule for rule in equipment.rules if rule.bounds[0] <= key <= rule.bounds[1]]
        best = min(covering, key=lambda rule: (not rule.imei, int(rule.bounds[1]) - int(rule.bounds[0])), default=None)
        assert equipment.rule_for(key) is best


def test_a_radius_packet_finds_its_secret_without_reading_every_client_again(monkeypatch):
    clients = [{"address": f"10.0.{number}.0/24", "secret": f"secret {number}"} for number in range(200)]
    clients += [{"address": "10.0.0.0/8", "secret": "wide"}, {"address": "::/0", "secret": "six"}]
    radius = RadiusSettings(clients=clients)
    assert radius.secret_for("10.0.7.1") == b"secret 7"
    monkeypatch.setattr("ipaddress.ip_network", None)
    assert [radius.secret_for(host) for host in ("10.1.0.1", "11.0.0.1", "fd00::1")] == [b"wide", None, b"six"]


def test_json_keeps_its_surrogate_pairs_wherever_a_piece_ends():
    for padding in range(32_730, 32_770):
        data = ["x" * padding, "\U0001f4de\\\U0001f4de", "\\ud83d\\udcde", "\U0001f4de"]
        assert read_document(json.dumps(data).encode(), "body").data == data
