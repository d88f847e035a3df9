"""`pgw.fresh_addresses`: the PGW goes round a pool."""

from random import Random

from corenet.nodes.pgw.address_pools import Addresses
from corenet.profile import load_profile
from tests.support.lab import profile

POOL = "10.45.0.0/29"  # it has five addresses to give


def fresh():
    return load_profile(profile(pgw={"fresh_addresses": True}))


async def take(addresses, settings, pool=POOL):
    return await addresses.allocate(settings, (), pool, False)


async def test_an_address_comes_again_only_after_all_others_even_across_switches():
    addresses, given = Addresses(Random(1)), []
    for _ in range(10):
        given.append(await take(addresses, fresh()))
        addresses.release(given[-1])
    assert (sorted(given[:5]), given[5:]) == ([f"10.45.0.{number}" for number in range(2, 7)], given[:5])


async def test_a_full_pool_refuses_until_an_address_comes_back():
    addresses, settings = Addresses(Random(1)), fresh()
    given = [await take(addresses, settings) for _ in range(6)]
    assert (len(set(given[:5])), given[5]) == (5, None)
    addresses.release(given[2])
    assert [await take(addresses, settings) for _ in range(2)] == [given[2], None]


async def test_another_process_starts_elsewhere():
    for pool in ("10.16.0.0/12", "fd00:0:10::/44"):
        assert len({await take(Addresses(Random(seed)), fresh(), pool) for seed in range(5)}) == 5
