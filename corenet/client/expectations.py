"""Says why an expected message was not found."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from corenet.runtime.field_filter import Difference, differences
from corenet.runtime.text import printable

Item = Mapping[str, Any]


def explain_miss(wanted: Item, seen: Sequence[Item], timeout: float, dropped: int) -> str:
    """Describes the nearest message among `seen`, or else what the journal has in its place."""
    name = f"{wanted['interface']} {wanted['message']}"
    lines = [f"no matching {name} came within {timeout:g} s"]
    same_name = [item for item in seen if _name(item).lower() == name.lower()]
    later = [item for item in same_name if item["seq"] > wanted.get("after", 0)]
    if later:
        nearest = min(reversed(later), key=lambda item: len(_differences(wanted, item)))
        lines.append(f"The nearest of {len(later)} is seq {nearest['seq']} ({nearest['summary'] or name}):")
        lines += [f"  {worded(difference)}" for difference in _differences(wanted, nearest)]
    elif same_name:
        lines.append(
            f"None came after seq {wanted['after']}. The last is seq {same_name[-1]['seq']}: {same_name[-1]['summary']}"
        )
    elif counts := Counter(_name(item) for item in seen if item["interface"] != "base"):
        lines.append(f"The journal has none. It has: {', '.join(f'{n} {other}' for other, n in counts.items())}.")
    else:
        lines.append("The journal has no message but those of the Diameter base. Is the gateway pointed at this core?")
    if dropped:
        lines.append(f"The journal has dropped {dropped} older entries.")
    return "\n".join(map(printable, lines))


def _name(item: Item) -> str:
    return f"{item['interface']} {item['message']}"


def _differences(wanted: Item, item: Item) -> list[Difference]:
    found = list(differences(json.loads(wanted.get("fields", "{}")), item["fields"]))
    for key, digits in (("imsi", 15), ("imei", 14)):
        if key in wanted and wanted[key][:digits] != (item[key] or "")[:digits]:
            found.append(Difference(f"the caller's {key.upper()}", wanted[key], item[key]))
    return found


def worded(difference: Difference) -> str:
    field, wanted, actual = difference
    text = f"{field}: expected {'none' if wanted is None else 'one' if wanted == {} else repr(wanted)}, "
    if actual is not None:
        return f"{text}got {actual!r:.300}"
    return f"{text}but it is absent"
