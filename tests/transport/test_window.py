"""The window and the queue before an outside server, against models of servers."""

import asyncio
from random import Random

import pytest

from corenet.journal import Caller
from corenet.protocols.diameter.message import REQUEST, Message
from corenet.runtime.limits import Limits
from corenet.transport.diameter.answers import Unsent, is_unanswered, undelivered
from corenet.transport.diameter.send_queue import EMERGENCY, NEW, RELEASE, UNDER_WAY, Outgoing, SendQueue, rank_of
from tests.support.clock import FakeClock

TIMEOUT, MAR, SAR = 2, 303, 301


class Link:
    """The server serves `rate` requests a second in their order, and each takes `distance()` on top."""

    def __init__(self, rate=float("inf"), distance=lambda request: 0, **limits):
        self.clock, self.rate, self.distance = FakeClock(lambda: asyncio.sleep(0)), rate, distance
        self.notes, self.sent, self.times, self._free_at = [], [], [], 0
        self.send_queue = SendQueue(
            self.clock, Limits(**limits), TIMEOUT, self._send, lambda *note: self.notes.append(note)
        )

    def _send(self, request, caller, timeout):
        answer, now = asyncio.get_running_loop().create_future(), self.clock.now()
        self._free_at = max(self._free_at, now) + 1 / self.rate
        taken = self._free_at - now + self.distance(request)
        outcome = request.answer({"Result-Code": 2001, "Origin-Host": "hss"})
        self.clock.call_later(
            min(taken, timeout), answer.set_result, outcome if taken < timeout else undelivered(request, "late")
        )
        self.sent.append(request.get("Session-Id"))
        self.times.append(taken)
        return answer

    def ask(self, rank=NEW + 10, session="", command=MAR):
        answer, request = asyncio.get_running_loop().create_future(), Message(1, command, REQUEST, {})
        request.values["Session-Id"] = session
        self.send_queue.add(Outgoing(request, rank, self.clock.now(), TIMEOUT, Caller(), answer))
        return answer

    async def offer(self, rate, seconds, commands=(MAR,)):
        """Returns the answers, once all have come."""
        answers = []
        for number in range(round(rate * seconds)):
            answers.append(self.ask(command=commands[number % len(commands)]))
            await self.clock.advance(1 / rate)
        await self.clock.advance(2 * TIMEOUT)
        assert not self.send_queue
        return [answer.result() for answer in answers]


def unsent(answers):
    return sum(isinstance(answer, Unsent) for answer in answers)


@pytest.mark.parametrize(("rate", "distance"), [(10, 0), (50, 0), (300, 0), (50, 0.1), (200, 0.3)])
async def test_a_slow_server_is_kept_busy_and_its_queue_short(rate, distance):
    link = Link(rate, lambda request: distance)
    answers = await link.offer(3 * rate, 8)
    assert sum(answer.succeeded for answer in answers) > 0.95 * 8 * rate
    assert not any(map(is_unanswered, answers))
    assert max(link.times[-4 * rate :]) < max(0.3, 7 / rate + 3.5 * distance)


@pytest.mark.parametrize("distance", [0.001, 0.05, 0.3])
async def test_a_fast_or_distant_server_is_not_throttled(distance):
    link = Link(distance=lambda request: distance)
    assert all(answer.succeeded for answer in await link.offer(500, 4))


async def test_a_very_distant_server_is_not_throttled_once_it_is_known():
    link = Link(distance=lambda request: 0.8)
    answers = await link.offer(100, 20)
    assert not unsent(answers[1000:])


@pytest.mark.parametrize("kind", ["jitter", "by command", "loss"])
async def test_uneven_answers_of_a_parallel_server_do_not_throttle_it(kind):
    random = Random(1)
    distances = {
        "jitter": lambda request: random.uniform(0.005, 0.4),
        "by command": lambda request: 0.002 if request.command_code == SAR else 0.3,
        "loss": lambda request: 9 if random.random() < 0.1 else 0.02,
    }
    assert not unsent(await Link(distance=distances[kind]).offer(200, 10, (SAR, MAR)))


@pytest.mark.parametrize("threads", [4, 16])
async def test_a_server_whose_threads_finish_out_of_order_still_has_a_short_queue(threads):
    random, free_at = Random(1), [0.0] * threads

    def served_by_a_thread(request):
        free_at.sort()
        free_at[0] = max(free_at[0], link.clock.now()) + random.expovariate(200 / threads)
        return free_at[0] - link.clock.now()

    link = Link(distance=served_by_a_thread)
    answers = await link.offer(600, 10)
    assert sum(answer.succeeded for answer in answers) > 0.85 * 2000
    assert max(link.times) < 1.5


async def test_a_server_that_moves_away_is_not_throttled_for_good():
    link = Link(distance=lambda request: 0.001 if link.clock.now() < 2 else 0.4)
    assert not unsent((await link.offer(200, 15))[-1000:])


async def test_the_window_follows_a_server_that_slows_down_and_recovers():
    link = Link(5000)
    burst = [link.ask() for _ in range(2000)]
    await link.clock.advance(1)
    assert all(answer.result().succeeded for answer in burst)
    link.rate = 50
    assert not any(map(is_unanswered, await link.offer(150, 6)))
    assert max(link.times[-100:]) < 0.3
    link.rate = 5000
    assert not unsent(await link.offer(1000, 1))


async def test_silence_does_not_shrink_the_window_for_good():
    link = Link(distance=lambda request: 9)
    await link.offer(50, 5)
    assert link.send_queue.window.size == 2
    await link.clock.advance(3)
    link.distance = lambda request: 0.1
    assert not unsent(await link.offer(500, 3))


async def test_emergencies_leave_at_once_and_the_others_by_rank():
    link = Link(100, first_window=2)
    for name, rank in [("a", NEW), ("b", NEW), ("low", NEW + 15), ("new", NEW + 10), ("release", RELEASE)]:
        link.ask(rank, name)
    link.ask(UNDER_WAY, "under way")
    link.ask(EMERGENCY, "emergency")
    assert link.sent == ["a", "b", "emergency"]
    await link.clock.advance(1)
    assert link.sent[3:] == ["under way", "release", "new", "low"]


async def test_nothing_overtakes_an_earlier_request_about_the_same_session():
    link = Link(100, first_window=2)
    answers = [link.ask(NEW, "a"), link.ask(NEW, "b"), link.ask(RELEASE, "other"), link.ask(RELEASE, "user")]
    answers.append(link.ask(EMERGENCY, "user"))
    assert link.sent == ["a", "b", "user", "user"]
    await link.clock.advance(1)
    assert (len(link.sent), all(answer.result().succeeded for answer in answers)) == (5, True)


async def test_a_lasting_overload_is_refused_early():
    link = Link(50)
    for _ in range(600):
        link.ask()
        await link.clock.advance(1 / 150)
    answers = [link.ask() for _ in range(20)]
    await link.clock.advance(0.15)
    assert unsent(answer.result() for answer in answers if answer.done()) > 10


async def test_a_full_queue_refuses_the_lowest_and_no_release():
    link = Link(100, first_window=2, waiting_for_peer=2)
    ranks = [NEW, NEW, NEW + 10, NEW + 1, RELEASE, RELEASE, RELEASE, UNDER_WAY]
    answers = [link.ask(rank, str(number)) for number, rank in enumerate(ranks)]
    assert [answer.done() for answer in answers] == [rank == NEW + 10 for rank in ranks]
    assert answers[2].result().get("Error-Message") == "2 requests are waiting for it"


async def test_every_release_is_sent_however_late_and_a_repetition_only_once():
    link = Link(20)
    answers = [link.ask(RELEASE, str(number)) for number in range(200)]
    await link.clock.advance(3)
    assert is_unanswered(answers[-1].result())
    repeated = link.ask(RELEASE, "199")
    await link.clock.advance(10)
    assert (link.sent, repeated.done()) == ([str(number) for number in range(200)], True)


async def test_an_exchange_that_finds_no_room_in_time_is_told_to_the_journal():
    link = Link(10)
    answers = [link.ask(UNDER_WAY, str(number)) for number in range(60)]
    await link.clock.advance(5)
    assert len(link.notes) == unsent(answer.result() for answer in answers) == 60 - len(link.sent) > 0


@pytest.mark.parametrize(
    ("values", "is_new", "rank"),
    [
        ({}, True, NEW + 10),
        ({"DRMP": 0}, True, NEW + 1),
        ({"SIP-Auth-Data-Item": {}}, False, NEW),
        ({"Server-Assignment-Type": 1}, False, UNDER_WAY),
        ({"Server-Assignment-Type": 5}, False, RELEASE),
        ({"Termination-Cause": 1}, False, RELEASE),
    ],
)
def test_the_rank_of_a_request(values, is_new, rank):
    request = Message(1, MAR, REQUEST, values)
    assert (rank_of(request, False, is_new, 10), rank_of(request, True, False, 10)) == (rank, EMERGENCY)
