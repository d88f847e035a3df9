"""The records that a profile stands for (TS 23.003 19.4.2 and 19.4.3)."""

from collections.abc import Iterable, Iterator

from corenet.profile import Profile
from corenet.profile.dns import Epdgs
from corenet.protocols import dns_names
from corenet.protocols.dns import Record
from corenet.protocols.dns_names import DOMAIN, Area
from corenet.protocols.identity import Plmn

_PGW_SERVICES = "x-3gpp-pgw:x-s2a-gtp:x-s2b-gtp"
_SERVER = f"ns.{DOMAIN}"


class Zone:
    """The DNS zone of a profile. `own` stands in for the addresses that it leaves out, and `pgw` for the PGW's."""

    def __init__(self, profile: Profile, own: str, pgw: str) -> None:
        self._profile, self._settings, self._own = profile, profile.dns, own
        self.soa = Record(
            DOMAIN, profile.dns.ttl, "SOA", f"{_SERVER}. nobody.invalid. 1 3600 600 86400 {profile.dns.ttl}"
        )
        self._records: dict[str, dict[Record, None]] = {}
        server = [self._record(DOMAIN, "NS", f"{_SERVER}."), *self._addresses(_SERVER, [own])]
        for record in (self.soa, *server, *self._epdgs(), *self._emergency_numbers(), *self._pgws(pgw)):
            self._records.setdefault(record.name, {})[record] = None
            ancestor = record.name
            while ancestor != DOMAIN:  # a name with only names below it exists too (RFC 8020)
                self._records.setdefault(ancestor := ancestor.partition(".")[2], {})

    def records(self, name: str, kind: str) -> tuple[Record, ...] | None:
        """The name's records of one type, or None if there is no such name."""
        records = self._records.get(name)
        return None if records is None else tuple(record for record in records if kind in (record.type, "ANY"))

    def _epdgs(self) -> Iterator[Record]:
        settings, home = self._settings, self._profile.plmn.value
        for emergency in (False, True):
            networks: list[tuple[Plmn, Epdgs, bool]] = [
                (other.plmn, other, other.mandatory) for other in settings.networks
            ]
            if not emergency or self._profile.emergency.case != "none":
                networks.insert(0, (home, settings, settings.mandatory))
                for area in settings.areas:
                    yield from self._epdg(home, area, emergency, area.area)
            for plmn, epdgs, is_mandatory in networks:
                yield from (records := self._epdg(plmn, epdgs, emergency))
                if is_mandatory and records:
                    yield self._pointer(dns_names.visited_country_name(plmn.mcc, emergency), records[0].name)

    def _epdg(self, plmn: Plmn, epdgs: Epdgs, emergency: bool, area: Area | None = None) -> list[Record]:
        levels = [epdgs, self._settings] if area else [epdgs]
        choices = [one for level in levels for one in [level.emergency_epdg] * emergency + [level.epdg]]
        addresses = next((one for one in choices if one is not None), (self._own,))
        return self._addresses(dns_names.epdg_name(plmn, emergency, area), addresses)

    def _emergency_numbers(self) -> Iterator[Record]:
        for entry in self._settings.emergency_numbers:
            mcc = entry.mcc or self._profile.plmn.mcc
            name = dns_names.emergency_number_name(mcc, entry.number, entry.service)
            yield self._pointer(dns_names.emergency_numbers_name(mcc), name)

    def _pgws(self, pgw: str) -> Iterator[Record]:
        plmn, addresses = self._profile.plmn.value, self._settings.pgw
        host = f"topoff.s2.pgw.node.{plmn.realm}"
        yield from (records := self._addresses(host, [pgw] if addresses is None else addresses))
        for apn in self._profile.apns if records else ():
            yield self._record(dns_names.apn_fqdn(apn, plmn), "NAPTR", f'100 999 "a" "{_PGW_SERVICES}" "" {host}.')

    def _pointer(self, name: str, replacement: str) -> Record:
        return self._record(name, "NAPTR", f'100 999 "" "" "" {replacement}.')

    def _addresses(self, name: str, addresses: Iterable[str]) -> list[Record]:
        return [self._record(name, "AAAA" if ":" in address else "A", address) for address in addresses]

    def _record(self, name: str, kind: str, data: str) -> Record:
        return Record(name, self._settings.ttl, kind, data)
