"""Milenage, TUAK and the key derivations, against test vectors."""

from corenet.crypto import aka, fips186, keys
from corenet.crypto.milenage import Milenage
from corenet.crypto.tuak import Tuak
from tests.support.lab import KEYS
from tests.support.outside import vectors

OUTPUTS = ("f1", "f1star", "f2", "f3", "f4", "f5", "f5star")


def outputs(algorithm, case):
    rand, sqn, amf = (bytes.fromhex(case[name]) for name in ("rand", "sqn", "amf"))
    macs = algorithm.f1(rand, sqn, amf), algorithm.f1_star(rand, sqn, amf)
    return [value.hex() for value in (*macs, *algorithm.f2345(rand), algorithm.f5_star(rand))]


def test_milenage_sets_from_op_and_from_opc():
    cases = vectors("milenage")["sets"]
    assert len(cases) == 20
    for case in cases:
        for constant in ("op", "opc"):
            algorithm = Milenage(bytes.fromhex(case["k"]), **{constant: bytes.fromhex(case[constant])})
            assert outputs(algorithm, case) == [case[name] for name in OUTPUTS]


def test_tuak_sets_from_top_and_from_topc():
    cases = vectors("tuak")["sets"]
    assert len(cases) == 6
    for case in cases:
        sizes = {f"{name}_bits": 4 * len(case[f"f{n}"]) for n, name in enumerate(("mac", "res", "ck", "ik"), 1)}
        for constant in ("top", "topc"):
            given = {constant: bytes.fromhex(case[constant]), "iterations": case["keccak_iterations"]}
            assert outputs(Tuak(bytes.fromhex(case["k"]), **given, **sizes), case) == [case[name] for name in OUTPUTS]


def test_eap_aka_prime_cases():
    cases = vectors("eap_aka_prime")["cases"]
    assert len(cases) == 4
    for case in cases:
        ck, ik, autn = (bytes.fromhex(case[name]) for name in ("ck", "ik", "autn"))
        primes = keys.ck_ik_prime(ck, ik, case["network_name"].encode(), autn)
        assert [key.hex() for key in primes] == [case["ck_prime"], case["ik_prime"]]
        derived = keys.aka_prime_keys(case["identity"].encode(), *primes)
        assert [key.hex() for key in derived] == [case[name] for name in derived._fields]


def test_eap_aka_key_generator():
    full, fast = map(vectors("eap_aka_prf").get, ("full_authentication", "fast_reauthentication"))
    derived = keys.expand_master_key(bytes.fromhex(full["mk"]))
    assert [key.hex() for key in derived] == [full[name] for name in ("k_encr", "k_aut", "mk", "msk", "emsk")]
    assert fips186.generate(bytes.fromhex(fast["xkey_prime"]), 128).hex() == fast["msk"] + fast["emsk"]


def test_emergency_msk_cases():
    cases = vectors("emergency_msk")["cases"]
    assert cases
    assert [keys.emergency_msk(case["imei"].encode()).hex() for case in cases] == [case["msk"] for case in cases]


def test_autn_of_ts_35_208_set_1():
    algorithm = Milenage(bytes.fromhex(KEYS["k"]), opc=bytes.fromhex(KEYS["opc"]))
    vector = aka.make_vector(algorithm, bytes.fromhex("23553cbe9637a89d218ae64dae47bf35"), 0xFF9BB4D0B607, 0xB9B9)
    assert vector.autn.hex() == f"{0xFF9BB4D0B607 ^ 0xAA689C648370:012x}" + "b9b9" + "4a9ffac354dfafb3"
    assert vector.xres.hex() == "a54211d5e3ba50bf"


def test_an_altered_auts_does_not_verify():
    algorithm, rand = Milenage(bytes(16), opc=bytes(16)), bytes(range(16))
    auts = aka.make_auts(algorithm, rand, 4711)
    assert aka.sqn_in_auts(algorithm, rand, auts) == 4711
    assert aka.sqn_in_auts(algorithm, rand, auts[:-1] + bytes([auts[-1] ^ 1])) is None
