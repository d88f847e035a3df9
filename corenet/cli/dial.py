"""`corenet dial`."""

import asyncio
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from corenet.cli.common import clear_errors, run, stop_signal, terminal_width
from corenet.cli.options import HostAndPort, Number, Output, read_apn, write_output
from corenet.client.ladder import draw
from corenet.protocols.identity import is_imei, is_imsi
from corenet.runtime.hosts import is_address
from corenet.runtime.outputs import CAPTURE, ESP_KEYS, IKE_KEYS, OutputFile
from corenet.runtime.text import host_and_port, printable, quoted

if TYPE_CHECKING:
    from corenet.access.ue import Ue
    from corenet.access.ue.phone import Phone
    from corenet.profile import Profile
    from corenet.transport.environment import Environment


@click.command(context_settings={"show_default": True})
@click.argument("number", required=False)
@click.option("--dns", default="127.0.0.1:5300", type=HostAndPort(53), help="The one DNS server that the UE asks.")
@click.option("--epdg", type=HostAndPort(0), help="The ePDG that the UE is configured with; else it makes the names.")
@click.option("--port", default=500, type=click.IntRange(1, 65535), metavar="N", help="The IKE port of every ePDG.")
@click.option("--imsi", default="001010000000001", metavar="IMSI|none", help="With none, the UE has no UICC.")
@click.option("--imei", default="004400010000010", metavar="IMEI")
@click.option("--profile", default="default", metavar="NAME|FILE", help="Gives the SIM's keys and the home PLMN.")
@click.option("--apn", callback=read_apn, metavar="APN", help="Of an ordinary tunnel; by default the subscriber's.")
@click.option("--country", metavar="MCC", help="Where the UE is; by default at home.")
@click.option("--ca", type=Path, metavar="FILE", help="Vouches for the ePDG's certificate, which else is not checked.")
@click.option("--eap-only", is_flag=True, help="Offers to do without the ePDG's certificate (RFC 5998).")
@click.option("--hold", default=0, type=Number(0, 1e7), metavar="SECONDS", help="Keeps the tunnel so long.")
@click.option("--timeout", default=5, type=Number(0.1, 600), metavar="SECONDS", help="For each response of an ePDG.")
@click.option("--ping", multiple=True, metavar="ADDRESS|pcscf", help="Pings through the tunnel. May be repeated.")
@click.option("--pcap", type=Output(CAPTURE), metavar="FILE", help="Writes IKE and ESP as pcapng.")
@click.option("--ike-keys", type=Output(IKE_KEYS), metavar="FILE", help="Writes Wireshark's ikev2_decryption_table.")
@click.option("--esp-keys", type=Output(ESP_KEYS), metavar="FILE", help="Writes Wireshark's esp_sa.")
def dial(
    number: str | None,
    pcap: OutputFile | None,
    ike_keys: OutputFile | None,
    esp_keys: OutputFile | None,
    **options: Any,
) -> None:
    """Open a tunnel with the reference UE, and print its ladder.

    With an emergency NUMBER it is an emergency tunnel. Exits with 1 if none comes up, or a ping gets no reply.
    """
    from corenet.access.journalled import JournalledEnvironment
    from corenet.journal.capture import capture_of

    if number is not None and not re.fullmatch("[0-9]{1,20}", number):
        raise click.BadParameter(f"{quoted(number)} is not 1 to 20 digits", param_hint="NUMBER")
    if wrong := [one for one in options["ping"] if one != "pcscf" and not is_address(one)]:
        raise click.BadParameter(f"{quoted(wrong[0])} is neither an IP address nor pcscf", param_hint="--ping")
    with clear_errors():
        phone = _phone(environment := JournalledEnvironment(), options)
        lines, is_up = run(_dial(phone, number, options))
    entries = list(environment.journal.after())
    click.echo(draw((entry.to_json() for entry in entries), terminal_width()))
    click.secho("\n".join(["", *map(printable, lines)]), fg="green" if is_up else "red")
    if pcap:
        write_output(pcap, capture_of(entries))
    if ike_keys:
        write_output(ike_keys, "".join(tunnel.key_line for tunnel in phone.attempts).encode())
    if esp_keys:
        write_output(esp_keys, "".join(tunnel.esp_key_lines for tunnel in phone.attempts).encode())
    raise SystemExit(0 if is_up else 1)


def _phone(environment: "Environment", options: dict[str, Any]) -> "Phone":
    from corenet.access.certificates import load_certificates
    from corenet.access.ue.epdg_selection import Configuration, Location
    from corenet.access.ue.initiator import IkeSettings
    from corenet.access.ue.phone import Phone, PhoneSettings
    from corenet.profile import load_profile
    from corenet.transport.esp import has_raw_sockets

    ue, (epdg, port) = _ue(load_profile(options["profile"]), options), options["epdg"] or (None, 0)
    if not is_address(options["dns"][0]):
        raise click.BadParameter("give the server's address, since the UE asks no other", param_hint="--dns")
    if epdg and ue.usim is None:
        raise click.UsageError("a UE without a UICC ignores --epdg (TS 23.402 4.5.4a.2); it goes by DNS and --port")
    if not re.fullmatch("[0-9]{3}", country := options["country"] or ue.home.mcc):
        raise click.BadParameter(f"{quoted(country)} is not an MCC, which has 3 digits", param_hint="--country")
    authorities = load_certificates(options["ca"]) if options["ca"] else ()
    ike = IkeSettings(
        authorities=authorities,
        eap_only=options["eap_only"],
        timeout=options["timeout"],
        claims_nat=bool(options["ping"]) and not has_raw_sockets(),  # so that ESP goes in UDP
    )
    settings = PhoneSettings(options["dns"], port or options["port"], Configuration(epdg, epdg), ike)
    return Phone(environment, ue, settings, Location(country))


def _ue(profile: "Profile", options: dict[str, Any]) -> "Ue":
    from corenet.access.ue import Ue, Usim

    imsi, imei = options["imsi"], options["imei"]
    if imsi != "none" and not is_imsi(imsi):
        raise click.BadParameter(f"{quoted(imsi)} is neither an IMSI nor none", param_hint="--imsi")
    if not is_imei(imei):
        raise click.BadParameter(f"{quoted(imei)} is not an IMEI, which has 14 to 16 digits", param_hint="--imei")
    return Ue(None if imsi == "none" else Usim.of(profile, imsi), imei, home=profile.plmn.value)


async def _dial(phone: "Phone", number: str | None, options: dict[str, Any]) -> tuple[list[str], bool]:
    from corenet.access.ue.phone import Declined
    from corenet.access.ue.ping import ping

    apn, hold = options["apn"], options["hold"]
    try:
        call = await phone.dial(number, apn) if number else None
        tunnel = call.tunnel if call else await phone.attach(apn)
        purpose = f" for {call.urn}" if call and call.urn else ""
        outcome = (
            f"ok: a tunnel{purpose} to {host_and_port(*tunnel.epdg)}, with {' and '.join(filter(None, tunnel.paa[:2]))}"
        )
        given = (tunnel.paa.ipv4, tunnel.paa.ipv6, ", ".join(tunnel.dns), ", ".join(tunnel.pcscf))
        lines = [
            f"  {name:7}{value or 'none'}" for name, value in zip(("IPv4", "IPv6", "DNS", "P-CSCF"), given, strict=True)
        ]
        pings = [one for target in options["ping"] for one in await ping(tunnel, target, options["timeout"])]
        lines += [f"  ping   {one.text}" for one in pings]
        if hold:
            click.echo(f"The tunnel is up, and stays for {hold:g} s or until Ctrl-C.", err=True)
            stop = stop_signal()
            phone.environment.tasks.start(phone.wait_until_detached()).add_done_callback(lambda _: stop.set())
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), hold)
        again = ", and the UE has set it up again" if phone.tunnels else ""
        outcome = outcome if tunnel.is_up else f"{outcome}; then {tunnel.problem}{again}"
        is_answered = all(one.is_answered for one in pings)
        return [outcome, *lines, *["FAILED: a ping got no reply"] * (not is_answered)], is_answered
    except (Declined, ConnectionError) as error:
        return [f"FAILED: {error}"], False
    finally:
        await phone.detach()
        await phone.environment.tasks.cancel()
