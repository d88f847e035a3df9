"""The banner that `corenet serve` prints when the core is ready."""

from typing import TYPE_CHECKING, Any

from corenet.runtime.text import host_and_port, printable

if TYPE_CHECKING:
    from corenet.profile import Profile

Endpoints = dict[str, dict[str, Any]]


def banner(
    status: dict[str, Any], profile: "Profile", url: str, generated_token: str | None, advertised: str | None
) -> str:
    endpoints = status["endpoints"]
    radius = _radius_line(endpoints, advertised) if "aaa" in endpoints else None
    lines = [
        f"corenet {status['version']} is ready: profile {profile.name}, emergency case {profile.emergency.case}",
        "",
        *_gateway_settings(endpoints, profile, advertised, radius),
        *(
            f"{name.upper():12} {_diameter(endpoints[name], advertised)}"
            for name in status["nodes"]
            if name not in ("aaa", "pgw", "dns")
        ),
        *([f"DNS          UDP and TCP {_at(endpoints['dns'], advertised)}"] if "dns" in endpoints else []),
        *_store_lines(status["store"]),
        *map(_link_line, status["links"]),
        *([f"SCTP         not listening: {status['sctp_problem']}"] if status["sctp_problem"] else []),
        f"Web page     {url}/{f'#token={generated_token}' if generated_token else ''}",
        *([f"Token        {generated_token}"] if generated_token else []),
        "Ctrl-C stops it.",
        "",
    ]
    return "\n".join(map(printable, lines))


def _gateway_settings(
    endpoints: Endpoints, profile: "Profile", advertised: str | None, radius: str | None
) -> list[str]:
    """The lines that say what to configure an ePDG or a TWAN with."""
    plmn, lines = profile.plmn, []
    if aaa := endpoints.get("aaa"):
        lines += [
            f"  SWm, STa   {_diameter(aaa, advertised)}",
            f"  Realm      {aaa['realm']} (MCC {plmn.mcc}, MNC {plmn.mnc})",
        ]
    if "pgw" in endpoints:
        lines += [f"  S2a, S2b   UDP {_at(endpoints['pgw'], advertised)}"]
    if not lines:
        return []
    offers = [f"  APNs       {', '.join(profile.apns)}", f"  Emergency  {_emergency_data(profile)}"]
    return ["Configure your ePDG or TWAN with", *lines, *filter(None, [radius]), *offers, ""]


def epdg_settings(
    endpoints: Endpoints, profile: "Profile", advertised: str | None, aaa: str, has_s2b: bool
) -> list[str]:
    """The lines that say what to configure an ePDG with, by how it has its UEs authenticated."""
    plmn, server = profile.plmn, endpoints["hss" if aaa == "own" else "aaa"]
    if aaa == "radius":
        lines = [f"{_radius_line(endpoints, advertised)}; other clients need radius.clients in the profile"]
    elif aaa == "own":
        lines = [
            f"  {name:10} {_diameter(endpoints[node], advertised)}" for name, node in (("SWx", "hss"), ("S13", "eir"))
        ]
        lines += [f"  S6b        accept the PGW, which dials as host {endpoints['pgw']['identity']}"] * has_s2b
    else:
        lines = [f"  SWm        {_diameter(server, advertised)}"]
    lines += [f"  Realm      {server['realm']} (MCC {plmn.mcc}, MNC {plmn.mnc})"]
    if has_s2b:
        lines += [f"  S2b        UDP {_at(endpoints['pgw'], advertised)}, GTP-U {_at(endpoints['pgw-u'], advertised)}"]
    offers = [f"  APNs       {', '.join(profile.apns)}", f"  Emergency  {_emergency_data(profile)}"]
    return ["Configure your ePDG with", *lines, *offers, ""]


def _emergency_data(profile: "Profile") -> str:
    data = profile.emergency
    ambr = data.ambr.model_dump(mode="json")
    pgws = (f", {label} {pgw}" for label, pgw in (("PGW", data.pgw), ("fallback PGW", data.fallback_pgw)) if pgw)
    offer = f"APN {data.apn}, QCI {data.qos.qci}, ARP {data.qos.arp}, "
    offer += f"APN-AMBR {ambr['uplink']} up and {ambr['downlink']} down{''.join(pgws)}"
    return "none" if data.case == "none" else offer


def _radius_line(endpoints: Endpoints, advertised: str | None) -> str:
    access, accounting = (_at(endpoints[name], advertised) for name in ("radius", "radius-acct"))
    return f"  RADIUS     UDP {access}, accounting {accounting}; from loopback, the secret is corenet"


def _at(endpoint: dict[str, Any], advertised: str | None) -> str:
    return host_and_port(advertised or endpoint["host"], endpoint["port"])


def _diameter(endpoint: dict[str, Any], advertised: str | None) -> str:
    addresses = [f"{endpoint['transport'].upper()} {_at(endpoint, advertised)}", *endpoint.get("also", ())]
    return f"{' and '.join(addresses)}, host {endpoint['identity']}"


def _store_lines(store: dict[str, Any]) -> list[str]:
    instance = f", as instance {store['instance']}" if store["instance"] else ""
    others = f" beside {', '.join(store['other_instances'])}" if store["other_instances"] else ""
    return [] if store["url"] == "memory" else [f"Store        {store['url']}{instance}{others}"]


def _link_line(link: dict[str, Any]) -> str:
    if link["url"] is None:
        return f"Link         {link['link']}: {link['problem']}"
    state = f"is being tried again ({link['problem']})" if link["problem"] else "is open"
    return f"Link         {link['link']} to {link['url']} {state}"
