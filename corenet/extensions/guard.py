"""Runs an extension's function so that nothing that it raises, returns or awaits can harm the node."""

import asyncio
import inspect
import logging
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from corenet.extensions.extension import Answer, Avps
from corenet.journal import Trace
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import codec, results
from corenet.protocols.diameter.grammar import first_defect
from corenet.protocols.diameter.message import ERROR, Message
from corenet.runtime.text import printable, quoted
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import Verbatim, refusal_for
from corenet.transport.dispatcher import Handler, outcome_of

_TIME_ALLOWED = 10
_CORENET = Path(__file__).parents[1]

_log = logging.getLogger("corenet")


class GuardedHandler:
    """A request handler that runs an extension's function with a time limit, and answers 5012 if it fails.

    `own` is the node's own handler, if the function intercepts it.
    """

    def __init__(
        self, name: str, node: DiameterNode, function: Callable[..., Answer], own: Handler[Message] | None
    ) -> None:
        self._name, self._node, self._function, self._own = name, node, function, own
        self._dictionary = node.environment.dictionary

    async def __call__(self, request: Message, trace: Trace) -> Avps:
        running = asyncio.create_task(self._run(request, trace))
        try:
            in_time = await self._node.environment.clock.wait(running, _TIME_ALLOWED)
        finally:
            running.cancel()
        if not in_time or running.cancelled():
            raise self._failure(trace, f"it gave no answer within {_TIME_ALLOWED} s")
        return running.result()

    async def _run(self, request: Message, trace: Trace) -> Avps:
        try:
            proceed = [partial(self._proceed, self._own, request, trace)] if self._own else []
            avps = self._function(self._shown(request), *proceed)
            return Verbatim(self._completed(request, await avps if inspect.isawaitable(avps) else avps))
        except (Exception, SystemExit) as error:  # noqa: BLE001
            raise self._failure(trace, describe(error)) from None

    async def _proceed(self, own: Handler[Message], request: Message, trace: Trace, avps: Avps) -> Avps:
        changed = self._as_received(request, avps)
        command = self._dictionary.command(request.application_id, request.command_code)
        try:
            if command and (defect := first_defect(changed, command, self._dictionary)):
                raise refusal_for(defect)
            outcome = await outcome_of(own, changed, trace)
        except Refused as refusal:
            trace.decide(refusal.decision)
            return self._shown(self._node.answers.to(request, refusal))
        return self._shown(self._node.answers.to(request, outcome))

    def _completed(self, request: Message, avps: Any) -> Message:
        """The extension's answer, with the AVPs that every answer has, and with success unless it has a result."""
        own = self._as_received(request.answer({}), avps)
        result = own.result if own.result.code else results.SUCCESS
        usual = self._node.answers.to(request, {} if result.is_success else Refused(refuse(result, "", "")))
        blank = {"Result-Code": None, "Error-Message": None}
        return request.answer(usual.values | blank | own.values | result.avps(), bool(usual.flags & ERROR))

    def _shown(self, message: Message) -> Avps:
        """A copy of the AVPs for the extension, which may change it. It is the same whatever the link was."""
        shown: Avps = _copied(self._as_received(message, message.values).values)
        return shown

    def _as_received(self, message: Message, avps: Any) -> Message:
        if not isinstance(avps, dict):
            raise TypeError(f"AVPs must be a dict, not {type(avps).__name__}")
        for name, value in avps.items():
            try:
                codec.encode(replace(message, values={name: value}, wire=None), self._dictionary)
            except KeyError as unknown:
                raise ValueError(f"there is no AVP {unknown}") from None
            except Exception as error:  # noqa: BLE001
                raise ValueError(f"{name} cannot hold {quoted(repr(value))}: {error}") from None
        wire = codec.encode(replace(message, values=avps, wire=None), self._dictionary)
        if len(wire) > (limit := self._node.environment.limits.diameter_message_size):
            raise ValueError(f"the message is longer than {limit} octets")
        return codec.decode(wire, self._dictionary)

    def _failure(self, trace: Trace, problem: str) -> Refused:
        reason = f"the extension {quoted(self._name)} failed on {trace.interface} {trace.message}: {problem}"
        _log.error("%s", reason)
        return Refused(refuse(results.UNABLE_TO_COMPLY, reason, ""))


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _copied(member) for name, member in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def describe(error: BaseException) -> str:
    """An exception in one line, with the last place in the extension's own code."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if _CORENET not in Path(f.filename).parents and "importlib" not in f.filename]
    place = f" ({Path(theirs[-1].filename).name}:{theirs[-1].lineno})" if theirs else ""
    return printable(f"{type(error).__name__}: {str(error)[:300]}{place}")
