"""The tests that need a network namespace."""

from tests.support import strongswan
from tests.support.namespace import run_in_namespace
from tests.support.outside import program


def test_the_user_plane_against_the_kernel():
    program("setpriv")
    run_in_namespace("tests/interop/with_kernel.py")


def test_the_ue_against_strongswan():
    strongswan.require()
    run_in_namespace("tests/interop/with_strongswan.py")


def test_the_verdict_on_strongswan():
    strongswan.require()
    run_in_namespace("tests/interop/with_verify.py")


def test_the_reference_epdg_on_port_500():
    program("setpriv")
    program("tshark")
    run_in_namespace("tests/interop/with_port_500.py")


def test_what_the_manual_shows():
    for name in ("make", "curl", "dig", "openssl", "redis-server"):
        program(name)
    run_in_namespace("tests/interop/with_manual.py")
