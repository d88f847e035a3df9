"""The part of a request that every command has: its header, its identifiers and its origin (RFC 6733 3 and 8.8)."""

from collections.abc import Collection
from itertools import count

from corenet.protocols.diameter import doic
from corenet.protocols.diameter.message import PROXIABLE, REQUEST, AvpValues, Message
from corenet.transport.diameter.answers import standard_avps
from corenet.transport.environment import Environment


class Requests:
    """Makes the requests of one Diameter identity."""

    def __init__(self, environment: Environment, origin: AvpValues, state_id: int) -> None:
        self._applications, self._origin = environment.dictionary.applications, origin
        self._templates: dict[tuple[str, str], tuple[int, int, int, AvpValues]] = {}  # the header, and AVPs
        # The time and a random start keep these unique across a restart.
        self._end_to_end = count((state_id & 0xFFF) << 20 | environment.random.getrandbits(20))
        self._session_prefix = f"{origin['Origin-Host']};{state_id};"
        self._session_numbers = count(environment.random.getrandbits(31))
        self.obeys_overload_on: Collection[str] = ()  # applications; set before the first request

    def new_session_id(self) -> str:
        return f"{self._session_prefix}{next(self._session_numbers) & 0xFFFFFFFF}"

    def new(self, application: str, name: str, values: AvpValues) -> Message:
        template = self._templates.get((application, name)) or self._new_template(application, name)
        application_id, code, flags, usual = template
        return Message(application_id, code, flags, usual | values, 0, next(self._end_to_end) & 0xFFFFFFFF)

    def _new_template(self, application_name: str, name: str) -> tuple[int, int, int, AvpValues]:
        application = self._applications[application_name]
        command = application.requests[name]
        avps = standard_avps(command.request, application.id, self._origin)
        if application_name in self.obeys_overload_on:
            avps["OC-Supported-Features"] = doic.FEATURES
        template = application.id, command.code, REQUEST | PROXIABLE * bool(application.id), avps
        self._templates[application_name, name] = template
        return template
