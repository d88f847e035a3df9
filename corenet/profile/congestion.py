"""The profile's section `congestion`: the congestion that a tester declares for each node."""

from functools import cached_property

from pydantic import Field

from corenet.profile import fields
from corenet.profile.fields import Section

USUAL_PRIORITY, LOWEST_PRIORITY = 10, 15  # 0 is the highest (RFC 7944 8, TS 29.274 5.5.1)


class NodeCongestion(Section):
    shed: int = Field(default=0, ge=0, le=100)
    capacity: int | None = Field(default=None, ge=0, le=10**9)

    @cached_property
    def is_declared(self) -> bool:
        return bool(self.shed) or self.capacity is not None


class ApnCongestion(NodeCongestion):
    back_off_seconds: int | None = Field(default=None, ge=2, le=86_400)


class PgwCongestion(NodeCongestion):
    apns: dict[fields.ApnName, ApnCongestion] = Field(default_factory=dict, max_length=10)  # TS 29.274 12.3.5.1.2.4


class Congestion(Section):
    aaa: NodeCongestion = NodeCongestion()
    hss: NodeCongestion = NodeCongestion()
    pcrf: NodeCongestion = NodeCongestion()
    pgw: PgwCongestion = PgwCongestion()
    validity_seconds: int = Field(default=4, ge=2, le=86_400)
    # Of a request that names none (RFC 7944 8, TS 29.274 12.3.9.3.4). The highest is kept for emergencies.
    default_priority: int = Field(default=USUAL_PRIORITY, ge=1, le=LOWEST_PRIORITY)

    @cached_property
    def is_declared(self) -> bool:
        return bool(self.pgw.apns) or any(node.is_declared for node in (self.aaa, self.hss, self.pcrf, self.pgw))
