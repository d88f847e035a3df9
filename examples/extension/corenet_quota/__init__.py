"""An extension: a quota server with an application of its own, and a vendor AVP in the AAA server's answers.

pip install ./examples/extension && corenet serve --extension quota
"""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from corenet import Extension

Avps = dict[str, Any]

SUCCESS, USER_UNKNOWN = 2001, 5030
STANDARD, FREE = 0, 1


def setup(extension: Extension) -> None:
    extension.add_dictionary(Path(__file__).with_name("dictionary.yaml"))
    extension.add_node("quota", port=3872)
    extension.serve("quota", "Quota", "QUR", grant_quota)
    extension.intercept("aaa", "SWm", "DER", name_tariff)


def grant_quota(request: Avps) -> Avps:
    if not request["User-Name"].startswith("00101"):
        return {"Result-Code": USER_UNKNOWN}
    return {"Example-Quota": 5_000_000_000}


async def name_tariff(request: Avps, proceed: Callable[[Avps], Awaitable[Avps]]) -> Avps:
    answer = await proceed(request)
    if answer.get("Result-Code") == SUCCESS:
        answer["Example-Tariff"] = FREE if request.get("Emergency-Services") else STANDARD
    return answer
