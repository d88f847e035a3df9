"""`corenet serve --show-ies`."""

import socket
from types import SimpleNamespace

from corenet.cli.ies import IePrinter
from tests.support.command import serving
from tests.support.ies import ie, message

REQUEST = message(ie(114, "2201"), ie(71, b"\5\x1b[2J\n"), ie(86, "18"), ie(93, ie(73, "05beef")))


def printed(folder, *flags):
    with serving(folder, *flags) as core, socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.settimeout(10)
        peer.sendto(REQUEST, ("127.0.0.1", core.status["endpoints"]["pgw"]["port"]))
        peer.recv(65535)
        core.terminate()
        return core.communicate(timeout=30)[0]


def test_the_console_shows_each_ie_and_a_peer_cannot_drive_the_terminal(tmp_path):
    output = printed(tmp_path, "--show-ies")
    lines = output.partition("Create Session Request, ")[2].splitlines()
    assert lines[1].startswith("  UE Time Zone (114/0): {TimeZone: +05:30, ")
    assert lines[2:6] == [
        r"  APN (71/0): \x1b[2J\n",
        "  ULI (86/0): 18 is not decoded: it ends before its last field",
        "  Bearer Context (93/0)",
        "    EBI (73/0): 5, then beef",
    ]
    assert "Create Session Response, PGW to " in output
    assert "\x1b" not in output


def test_without_the_flag_it_shows_none(tmp_path):
    assert "(114/0)" not in printed(tmp_path)


async def test_in_a_burst_it_counts_the_messages_that_it_leaves_out(lab):
    await lab.gtp().exchange(REQUEST)
    said, entry = [], next(e for e in lab.network.journal.after() if e.message == "Create Session Request")
    printer = IePrinter(SimpleNamespace(say=said.append))
    for _ in range(25):
        printer.on_entry(entry)
    printer.say_messages()
    assert (len(said), said[-1]) == (11, "(15 GTP messages were not printed; the journal has them)")
