"""TLS, with certificates from openssl and against its client."""

import asyncio
import subprocess

import pytest

from corenet import StartupError
from corenet.protocols.diameter import results
from tests.support.clock import until
from tests.support.lab import REALM, ue
from tests.support.outside import program
from tests.support.peers import RawDiameter


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for name, names in (
        ("ca", None),
        ("other-ca", None),
        ("core", f"DNS:*.{REALM},IP:127.0.0.1"),
        ("mme", "DNS:mme.example.net"),
    ):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN={name}"
        request += f" -keyout {name}.key -out {name}.pem"
        if names:
            request += f" -CA ca.pem -CAkey ca.key -addext subjectAltName={names} -addext basicConstraints=CA:FALSE"
        subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    return folder


def credentials(files, name="core"):
    return {"tls_cert": files / f"{name}.pem", "tls_key": files / f"{name}.key"}


@pytest.fixture
async def hss(start, files):
    return await start(nodes="hss", listen={"hss": "tls://:0"}, tls_client_ca=files / "ca.pem", **credentials(files))


async def test_an_attach_with_swx_under_mutual_tls(start, files, hss):
    lab = await start(connect={"swx": hss.url("hss")}, tls_ca=files / "ca.pem", **credentials(files))
    assert (await lab.epdg.attach(ue())).is_connected
    assert hss.sent("SWx", "MAR")
    assert [peer["transport"] for peer in hss.network.peers()] == ["tls"]


@pytest.mark.parametrize(
    ("host", "result"), [("mme.example.net", results.SUCCESS), ("x.example.net", results.UNKNOWN_PEER)]
)
async def test_openssl_connects_under_the_name_in_its_certificate_only(files, hss, host, result):
    options = f"-quiet -verify_return_error -CAfile ca.pem -cert mme.pem -key mme.key -connect {hss.url('hss')[6:]}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    client = await asyncio.create_subprocess_exec(program("openssl"), "s_client", *options.split(), cwd=files, **pipes)
    try:
        peer = RawDiameter(client.stdout, client.stdin, host)
        assert (await peer.exchange(peer.cer("SWx"))).result == result
    finally:
        if client.returncode is None:
            client.kill()
        await client.communicate()


async def test_a_client_without_a_certificate_is_refused_with_the_reason(start, files, hss):
    lab = await start(nodes="aaa", connect={"swx": hss.url("hss")}, tls_ca=files / "ca.pem")
    assert lab.core.status()["links"][0]["state"] == "down"
    refusal, *_ = await until(lambda: hss.journal(kind="decision"))
    assert "peer did not return a certificate" in refusal["reason"]


async def test_a_server_from_another_authority_is_not_trusted(start, files, hss):
    lab = await start(nodes="aaa", connect={"swx": hss.url("hss")}, tls_ca=files / "other-ca.pem", **credentials(files))
    assert "its certificate is not accepted" in lab.core.status()["links"][0]["problem"]
    assert not hss.sent("base", "CER")


async def test_tls_beside_tcp_without_client_certificates(start, files):
    lab = await start(listen={"hss": ["tls://:0", "tcp://:0"]}, links="tcp", **credentials(files))
    [url] = lab.core.endpoints["hss"]["also"]
    silent = (await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2])))[1]
    client = await start(nodes="aaa", connect={"swx": url}, tls_ca=files / "ca.pem")
    silent.close()
    assert client.core.status()["links"][0]["state"] == "open"
    assert (await lab.epdg.attach(ue())).is_connected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "without a certificate; give --tls-cert"),
        ({"tls_cert": "none.pem"}, "cannot be read: No such file"),
        ({"tls_cert": "core.pem", "tls_key": "mme.key"}, "its own key"),
        ({"tls_client_ca": "ca.pem"}, "--tls-client-ca needs --tls-cert"),
        ({"tls_ca": "ca.key"}, "give PEM certificates"),
    ],
)
async def test_wrong_files_name_their_cause(start, files, options, message):
    with pytest.raises(StartupError, match=message):
        await start(listen={"aaa": "tls://:0"}, **{option: files / name for option, name in options.items()})
