"""Finds a profile, follows `extends`, and validates the result."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from corenet.errors import Problem, ProfileError
from corenet.profile.document import Document, read_document
from corenet.profile.fields import HIDDEN
from corenet.profile.includes import with_subscriber_files
from corenet.profile.schema import Profile
from corenet.profile.serialization import same_settings, same_subscribers, without_lists
from corenet.profile.subscribers import SECRETS, imsi_in, is_range, restore_hidden_keys
from corenet.profile.validation import validate
from corenet.protocols.identity import apn_name
from corenet.runtime.resources import PROFILES
from corenet.runtime.text import quoted, suggestion
from corenet.runtime.threads import empty

ProfileSource = str | os.PathLike[str] | Mapping[str, Any]


def built_in_names() -> list[str]:
    return sorted(path.stem for path in PROFILES.glob("*.yaml"))


def load_profile(source: ProfileSource) -> Profile:
    """Loads a profile from a built-in name, a file or a mapping.

    It is only for the local user: it reads any file it is pointed to.
    """
    return validate(Profile, resolve_profile(source))


def resolve_profile(source: ProfileSource) -> Document:
    """The document with every `extends` followed, not yet validated."""
    if isinstance(source, Mapping):
        return _resolve(Document(dict(source)), None, Path(), ())
    path = _locate(os.fspath(source), Path())
    if path is None:
        raise ProfileError([Problem(_not_found(os.fspath(source), files=True))])
    return _resolve_file(path, ())


def self_contained(source: ProfileSource) -> dict[str, Any]:
    """A checked profile as JSON values that refer to no file, to be sent to a core."""
    document = resolve_profile(source)
    validate(Profile, document)
    return dict(document.data)


def parse_profile(document: Document, running: Profile, earlier: Sequence[Profile] = ()) -> Profile:
    """The profile in a document that came over the network, where `extends` takes built-in names only.

    A hidden key is that of the running profile, or else of an earlier one. But subscribers that are just as an earlier
    profile showed them get its keys, although the running one may have others for the same IMSIs.
    """
    resolved, known = _resolve(document, None, None, ()), (running, *earlier)
    may_be_known = bool(earlier) and _hides_every_key(resolved.data)
    profile = validate(Profile, _with_hidden_keys(resolved, known))
    likeliest = sorted(known, key=lambda other: not same_settings(other, profile)) if may_be_known else []
    if (shown := next((other for other in likeliest if same_subscribers(other, profile)), None)) is None:
        return profile
    needless = list(profile.subscribers)
    if same_settings(shown, profile):
        profile = shown
    else:
        settings = {name: getattr(profile, name) for name in Profile.model_fields}
        profile = Profile.model_validate(settings | {"subscribers": shown.subscribers})
    empty(needless)
    return profile


def patch_profile(running: Profile, patch: Document) -> Profile:
    """Applies a JSON merge patch (RFC 7396)."""
    data = _own_data(patch)
    if "extends" in data:
        raise ProfileError([patch.problem(("extends",), "cannot be patched; use PUT to switch profiles")])
    present: dict[str, Any] = without_lists(running).public()
    present |= {"name": "custom", "subscribers": running.subscribers}
    present["equipment"]["rules"] = running.equipment.rules  # neither list is read again
    merged = _merge(present, data)
    return validate(Profile, _with_hidden_keys(Document(merged, patch.places), [running]))


def _locate(name: str, folder: Path | None) -> Path | None:
    if name in built_in_names():
        return PROFILES / f"{name}.yaml"
    return folder / name if folder is not None and os.path.exists(folder / name) else None


def _not_found(name: str, files: bool) -> str:
    what = "neither a built-in profile nor a file" if files else "not a built-in profile"
    return f"{quoted(name, 200)} is {what}; {suggestion(name, built_in_names())}"


def _resolve_file(path: Path, chain: tuple[Path, ...]) -> Document:
    label = f"built-in {path.stem}" if path.parent == PROFILES else str(path)
    try:
        document = read_document(path.read_bytes(), label)
    except OSError as error:
        raise ProfileError([Problem(f"cannot be read: {error.strerror}", "", label)]) from None
    return _resolve(document, path.stem, path.parent, (*chain, path.resolve()))


def _resolve(document: Document, name: str | None, folder: Path | None, chain: tuple[Path, ...]) -> Document:
    document = with_subscriber_files(Document(_own_data(document), document.places), folder)
    data = document.data
    extends = data.pop("extends", None)
    if extends is None and set(data) <= {"name", "description", "version"}:
        raise ProfileError(
            [document.problem(("extends",), "is missing, so the profile is empty; to switch, give a name here")]
        )
    if extends is None:
        return Document({"name": name or "custom"} | _merge({}, data), document.places)
    if not isinstance(extends, str):
        raise ProfileError([document.problem(("extends",), "must be one profile's name")])
    path = _locate(extends, folder)
    if path is None:
        raise ProfileError([document.problem(("extends",), _not_found(extends, files=folder is not None))])
    if path.resolve() in chain:
        raise ProfileError([document.problem(("extends",), "leads back to this file; extend another profile")])
    base = _resolve_file(path, chain)
    if data or name:
        base.data |= {"name": name or "custom", "description": ""}
    return Document(_merge(base.data, data), document.places_over(base))


def _own_data(document: Document) -> dict[str, Any]:
    if not isinstance(document.data, dict):
        what = "is empty" if document.data is None else "is not a map of keys"
        raise ProfileError([document.problem((), f"the profile {what}; start it with 'extends: default'")])
    data = dict(document.data)
    if isinstance(apns := data.get("apns"), dict):
        # So that `IMS` amends an inherited `ims`.
        data["apns"] = {apn_name(str(name)): apn for name, apn in apns.items()}
        if len(data["apns"]) < len(apns):
            raise ProfileError([document.problem(("apns",), "defines an APN twice, in different spellings; keep one")])
    return data


def _merge(base: Any, overlay: Any) -> Any:
    """Merges `overlay` into `base`: maps merge, null removes a key, and anything else replaces."""
    if not isinstance(overlay, Mapping):
        return overlay
    merged = dict(base) if isinstance(base, Mapping) else {}
    for key, value in overlay.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = _merge(merged.get(key), value)
    return merged


def _with_hidden_keys(document: Document, known: Sequence[Profile]) -> Document:
    """Fills in the keys that are still hidden, so that a profile can be fetched, edited and sent back."""
    for entry in _maps_in(document.data.get("subscribers")):
        if imsi := imsi_in(entry):
            indexes = (profile.subscriber_index for profile in known)
            wants_range = is_range(entry)  # a single entry may stand on its first IMSI
            restore_hidden_keys(entry, ((wants_range and index.range(imsi)) or index.find(imsi) for index in indexes))
    for profile in known:
        profile.radius.restore_hidden_secrets(document.data.get("radius"))
    return document


def _hides_every_key(data: dict[str, Any]) -> bool:
    radius = data.get("radius")
    clients = _maps_in(radius.get("clients") if isinstance(radius, dict) else None)
    keys = (entry.get(name) for entry in _maps_in(data.get("subscribers")) for name in SECRETS)
    return all(key in (None, HIDDEN) for key in itertools.chain(keys, (client.get("secret") for client in clients)))


def _maps_in(entries: Any) -> Iterator[dict[str, Any]]:
    return (entry for entry in (entries if isinstance(entries, list) else ()) if isinstance(entry, dict))
