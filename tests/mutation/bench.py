"""One core, and in front of it a new reference ePDG for each run, with a proxy on all that it sends."""

import os
import socket
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from corenet import Client, Core
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swu import SwuEpdg
from corenet.client.operator import operator_of
from corenet.core.background import BackgroundLoop
from corenet.protocols import dns_names
from corenet.verify.core_setup import prepared
from corenet.verify.runner import Runner
from corenet.verify.selection import all_scenarios
from corenet.verify.target import Target
from tests.mutation.proxy import Proxy

SCENARIOS = {scenario.name: scenario for scenario in all_scenarios([])}
OF_THE_WHOLE_RUN = [name for name, scenario in SCENARIOS.items() if scenario.group == "whole-run"]

_SOON = 0.01  # seconds; `prepared` raises each of the core's timers to what the time-out calls for
_IMPATIENT = {"aaa": {"answer_seconds": _SOON}, "pgw": {"t3_seconds": _SOON}, "findings": {"grace_seconds": _SOON}}


class NoConnection(Exception):
    """The ePDG has not got onto SWm. The text is the core's findings."""


class Bench:
    def __init__(self, stack):
        self._background = stack.enter_context(BackgroundLoop())
        core = stack.enter_context(self._background.entered(Core()))
        self.core = Client(core.url, core.token)
        self.core.patch_profile(_IMPATIENT)
        self._operator = operator_of(self.core.profile())
        self._credentials = EpdgSettings.of(self._operator).credentials
        # Where a damaged address leads: sockets of our own on GTP's ports, which never answer.
        self.elsewhere = "127.{}.{}.{}".format(*(1 + octet % 254 for octet in os.urandom(3)))
        for port in (2123, 2152):
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((self.elsewhere, port))

    def run(self, scenarios, change=None, *, timeout=5, without=(), epdg=SwuEpdg, declared=None, **options):
        """Yields the result of each scenario, which may be given by name. Raises NoConnection.

        The ePDG is `without` some features, and `declared` to be without those or others.
        """
        self.core.reset("sessions", "journal", "findings", "faults")
        proxy = Proxy(change or (lambda message: message.tree), **options)
        settings = EpdgSettings.of(self._operator, without, self._credentials)
        gateway = epdg(self.core.endpoints, settings, [("127.0.0.1", 0)])
        gateway.environment.tap = proxy
        gateway.environment.limits = replace(gateway.environment.limits, capabilities_timeout=timeout)
        with ExitStack() as stack:
            stack.enter_context(proxy.on_swu())
            stack.enter_context(prepared(self.core, timeout))
            try:
                stack.enter_context(self._background.entered(gateway))
            except ConnectionError as error:
                raise NoConnection("\n".join([str(error), *(one["summary"] for one in self.core.findings())])) from None
            name, authorities = dns_names.epdg_name(settings.plmn), self._credentials.chain
            declared = set(without if declared is None else declared)
            target = Target(self._background, self.core, gateway.addresses[0], name, declared, authorities, timeout)
            target = replace(target, reference=gateway)
            yield from Runner(target).run([SCENARIOS[one] if isinstance(one, str) else one for one in scenarios])

    def verdicts(self, scenarios, change=None, **options):
        """Each scenario's verdict with its reasons, as one text."""
        results = self.run(scenarios, change, **options)
        return {one.scenario.name: " ".join([one.verdict.upper(), *one.reasons]) for one in results}


@contextmanager
def bench():
    with ExitStack() as stack:
        yield Bench(stack)
