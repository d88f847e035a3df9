"""A UE's DNS client. It asks the one server that it is given, and never the system's."""

import ipaddress
from typing import Any

import dns.asyncquery
import dns.exception
import dns.message
import dns.rcode

from corenet.journal import Address
from corenet.runtime.text import host_and_port, quoted

_ATTEMPTS = 2
_MOST_RECORDS = 32


class NoAnswer(Exception):
    """The server is silent or has failed, which is not the same as a name without records."""


class Resolver:
    def __init__(self, server: Address, timeout: float = 1.5) -> None:
        self._host, self._port, self._timeout = str(ipaddress.ip_address(server[0])), server[1], timeout

    async def addresses(self, name: str) -> list[str]:
        """The name's A and AAAA records, IPv4 first. Raises NoAnswer."""
        return [record.address for kind in ("A", "AAAA") for record in await self._records(name, kind)]

    async def replacements(self, name: str) -> list[str]:
        """The replacement fields of the name's NAPTR records, in their order. Raises NoAnswer."""
        records = sorted(await self._records(name, "NAPTR"), key=lambda record: (record.order, record.preference))
        return [record.replacement.to_text(omit_final_dot=True).lower() for record in records]

    async def _records(self, name: str, kind: str) -> list[Any]:
        problem = ""
        for _ in range(_ATTEMPTS):
            try:
                query = dns.message.make_query(name, kind)
                response, _ = await dns.asyncquery.udp_with_fallback(
                    query, self._host, self._timeout, self._port, ignore_unexpected=True
                )
                if response.rcode() in (dns.rcode.NOERROR, dns.rcode.NXDOMAIN):
                    wanted = (one for one in response.answer if one.rdtype == query.question[0].rdtype)
                    return [record for records in wanted for record in records][:_MOST_RECORDS]
                problem = dns.rcode.to_text(response.rcode())
            except (dns.exception.Timeout, ConnectionError):
                problem = "no answer"
            except (dns.exception.DNSException, OSError, EOFError) as error:
                problem = f"no usable answer ({error})"
        raise NoAnswer(f"the DNS server at {host_and_port(self._host, self._port)} gave {problem} for {quoted(name)}")
