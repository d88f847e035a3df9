"""Prometheus metrics, made from the core's own counters when they are asked for."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from aiohttp import web

from corenet.control.network import Network
from corenet.control.routing import Call, Route


class _Collector:
    def __init__(self, network: Network) -> None:
        self._network = network

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily as Total
        from prometheus_client.core import GaugeMetricFamily as Gauge

        network, counters = self._network, self._network.journal.counters
        peers = Counter((interface,) for peer in network.peers() for interface in peer["interfaces"])
        faults = {(action,): count for action, count in counters.faults.items()}
        yield _family(Total, "messages", "Messages", "interface message result emergency", counters.messages)
        yield _family(Total, "findings", "Findings", "rule severity", counters.findings)
        yield _family(Total, "faults", "Faults that applied", "action", faults)
        yield _family(Gauge, "sessions", "Open sessions", "interface emergency", network.sessions.counts)
        yield _family(Gauge, "peers", "Peers from outside", "interface", peers)
        yield _family(
            Gauge, "journal_dropped", "Entries dropped since the last reset", "", {(): network.journal.dropped}
        )


def _family(kind: Any, name: str, description: str, labels: str, samples: Mapping[Any, int]) -> Any:
    family = kind(f"corenet_{name}", description, labels=labels.split())
    for values, count in samples.items():
        family.add_metric([_label(value) for value in values], count)
    return family


def _label(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


async def get_metrics(call: Call) -> web.Response:
    """Prometheus metrics. The totals count from the start; a reset does not clear them."""
    from prometheus_client import CollectorRegistry, generate_latest

    registry = CollectorRegistry()
    registry.register(_Collector(call.network))
    return web.Response(
        body=generate_latest(registry), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    )


ROUTES = [Route("GET", "/metrics", get_metrics, "text/plain")]
