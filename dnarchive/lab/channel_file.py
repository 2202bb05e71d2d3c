"""A channel as a JSON file, which docs/channel-file.md specifies."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dnarchive.errors import DnarchiveError
from dnarchive.lab.channel import PRESETS, Channel
from dnarchive.lab.stages import Fragmentation, Sampling
from dnarchive.system.escaping import printable
from dnarchive.system.stored_json import check_format

FORMAT, VERSION = "dnarchive channel", 1
MAX_BYTES = 1 << 20  # a thousand times a real one
DIGITS = 4

# The fields of version 1. One that is left out has the value of a flawless lab, and the depth is then 10.
_FIELDS = (
    *("substitution", "insertion", "deletion", "aligned", "burst", "long_burst", "homopolymer", "read_spread"),
    *("depth", "spread", "dropout", "copies", "truncation", "breakage", "systematic", "qualities", "adapters"),
)
_STAGES = {
    "sampling": (Sampling, ("shared_substitutions", "shared_indels")),
    "fragmentation": (Fragmentation, ("shortest", "surely_kept")),
}
_REMEDY = "Give a file that `dnarchive inspect --save-channel` wrote."


def channel_text(channel: Channel, fitted: Mapping[str, Any]) -> str:
    """`fitted` tells people where it came from."""

    def values(owner: object, names: tuple[str, ...]) -> dict[str, Any]:
        given = {name: getattr(owner, name) for name in names}
        return {name: float(f"{one:.{DIGITS}g}") if isinstance(one, float) else one for name, one in given.items()}

    stages = {stage: values(getattr(channel, stage), names) for stage, (_, names) in _STAGES.items()}
    content = {
        "format": FORMAT,
        "version": VERSION,
        "fitted": dict(fitted),
        "channel": values(channel, _FIELDS) | stages,
    }
    return json.dumps(content, indent=2) + "\n"


def load_channel(path: str | Path) -> Channel:
    shown = printable(path)
    try:
        with open(path, "rb") as file:
            stored = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DnarchiveError(f"Cannot read the channel {shown}: {error.strerror}. {_REMEDY}") from None
    try:
        return parse_channel(stored, Path(path).name)
    except DnarchiveError as error:
        raise DnarchiveError(f"{shown}: {error}") from None


def parse_channel(stored: bytes, name: str) -> Channel:
    if len(stored) > MAX_BYTES:
        raise DnarchiveError(f"it is too large for a channel file. {_REMEDY}")
    try:
        content = json.loads(stored.decode(json.detect_encoding(stored), "replace"))
    except (ValueError, RecursionError) as error:
        raise DnarchiveError(f"it is not valid JSON ({error}). {_REMEDY}") from None
    check_format(content, FORMAT, VERSION, "channel file", _REMEDY)
    fields = _known(content.get("channel"), "channel", (*_FIELDS, *_STAGES))
    stages = {stage: kind(**_known(fields.pop(stage, {}), stage, names)) for stage, (kind, names) in _STAGES.items()}
    return Channel(**fields, **stages, name=f"./{name}" if name in (*PRESETS, "custom") else printable(name))


def _known(fields: object, what: str, names: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(fields, dict):
        raise DnarchiveError(f"its `{what}` is not an object. {_REMEDY}")
    if unknown := fields.keys() - set(names):
        raise DnarchiveError(f"its `{what}` has no field `{printable(min(unknown))}`. Choose from {', '.join(names)}.")
    return dict(fields)
