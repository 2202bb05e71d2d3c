"""What every JSON file of ours starts with: the name of its format, and a version."""

from typing import Any

from dnarchive.errors import DnarchiveError


def check_format(content: Any, name: str, version: int, noun: str, remedy: str) -> None:
    """Refuse parsed JSON of another format or version. `noun` is what users call such a file."""
    if not (isinstance(content, dict) and content.get("format") == name and type(content.get("version")) is int):
        raise DnarchiveError(f"it is not a {noun}. {remedy}")
    if content["version"] != version:
        raise DnarchiveError(
            f"it is a {noun} of version {content['version']}, and this dnarchive reads version {version}. "
            "Upgrade dnarchive."
        )
