"""One of everything that a store keeps, put in and read back over HTTP."""

from tests.support.lab import IMEI, KEYS, ORDINARY, OTHER, PROHIBITED_IMEI

SIM, TUAK_SIM, IN_RANGES = "001020000000001", "001020000000002", "001030000000050"
SECRET = "a secret: with #, 'quotes' and ü"
TUAK_KEYS = {"k": "ab" * 32, "topc": "cd" * 32}


def fill(api):
    radius = {"clients": [{"address": "192.0.2.0/24", "secret": SECRET}]}
    api.call("PUT", "/v1/profile", {"extends": "case-c", "name": "lab", "radius": radius})
    static = {"ims": {"ipv4": "10.99.0.1", "ipv6": "fd99::/64"}}
    api.call("PUT", f"/v1/subscribers/{SIM}", KEYS | {"sqn": 3200, "msisdn": "0123", "static_addresses": static})
    api.call("PUT", f"/v1/subscribers/{TUAK_SIM}", TUAK_KEYS | {"tuak": {"iterations": 2}, "apns": ["*"]})
    # The later range counts, though it sorts first.
    api.call("POST", "/v1/subscribers", [KEYS | {"imsi": "001030000000040", "count": 20, "roaming": "barred"}])
    api.call("POST", "/v1/subscribers", [KEYS | {"imsi": "001030000000000", "count": 100, "apns": ["internet"]}])
    api.call("PATCH", f"/v1/subscribers/{ORDINARY}", {"qos": {"ims": {"ambr": {"uplink": "1500 bps"}}}})
    api.call("DELETE", f"/v1/subscribers/{OTHER}")
    api.call("PUT", f"/v1/equipment/{IMEI}", {"status": "tracked", "imsi": SIM})
    api.call("PUT", f"/v1/equipment/{PROHIBITED_IMEI}", {"status": "permitted"})
    api.call("DELETE", f"/v1/equipment/{PROHIBITED_IMEI}")


def shown(api, imsi=IN_RANGES):
    """Without SQNs, which may rise."""
    subscribers = [*api.items("/v1/subscribers"), api.call("GET", f"/v1/subscribers/{imsi}")]
    return {
        "profile": api.call("GET", "/v1/profile"),
        "subscribers": sorted(({**one, "sqn": None} for one in subscribers), key=lambda one: one["imsi"]),
        "equipment": [api.call("GET", f"/v1/equipment/{imei}") for imei in (IMEI, PROHIBITED_IMEI)],
    }


def assert_filled(store):
    """Also what the API hides."""
    profile = store.profile
    assert (profile.name, profile.emergency.case) == ("lab", "c")
    assert profile.radius.secret_for("192.0.2.1") == SECRET.encode()
    sim, tuak = store.subscriber(profile, SIM), store.subscriber(profile, TUAK_SIM)
    assert (sim.k.hex(), sim.opc.hex(), sim.msisdn) == (*KEYS.values(), "0123")
    assert (tuak.k.hex(), tuak.topc.hex(), tuak.tuak.iterations, tuak.apns) == (*TUAK_KEYS.values(), 2, ("*",))
    assert store.provisioning.static_addresses(profile) == {"10.99.0.1": SIM, "fd99::": SIM}
    assert store.subscriber(profile, IN_RANGES).apns == ("internet",)
    assert store.subscriber(profile, ORDINARY).qos["ims"].ambr.uplink == 1500
    assert store.subscriber(profile, OTHER) is None
    assert [store.equipment_status(profile, imei, SIM)[0] for imei in (IMEI, PROHIBITED_IMEI)] == [
        "tracked",
        "prohibited",
    ]
