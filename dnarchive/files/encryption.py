"""Keys, and encryption in the age format. pyrage does all the cryptography, and nothing here touches a disk."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from dnarchive.errors import DnarchiveError
from dnarchive.system.escaping import printable

Encryption = Literal["", "recipients", "passphrase"]

MAX_KEY_FILE_BYTES = 1 << 20
_SECRET = "AGE-SECRET-KEY-"
_AGE_FILES = b"age-encryption.org/", b"-----BEGIN AGE ENCRYPTED FILE-----"


class WrongKeyError(Exception):
    """The message is a clause that says why."""


@dataclass(frozen=True)
class Lock:
    """Whom an archive is encrypted for."""

    recipients: tuple[str, ...] = ()
    passphrase: str | None = field(default=None, repr=False)

    @staticmethod
    def of(recipients: Sequence[str | Path], passphrase: str | None) -> "Lock | None":
        """Each recipient is a public key, or a file of them. None if nothing is to be encrypted."""
        if recipients and passphrase is not None:
            raise DnarchiveError("The age format takes either --recipient or --passphrase. Give only one of them.")
        keys = tuple(dict.fromkeys(key for given in recipients for key in _public_keys(str(given))))
        return Lock(keys, _checked(passphrase)) if keys or passphrase is not None else None

    @property
    def kind(self) -> Encryption:
        return "recipients" if self.recipients else "passphrase"

    def encrypt(self, plain: bytes) -> bytes:
        import pyrage

        if self.recipients:
            return pyrage.encrypt(plain, [_recipient(key) for key in self.recipients])
        return pyrage.passphrase.encrypt(plain, self.passphrase)

    def for_measuring(self) -> "Lock":
        """One whose files are about as large. A passphrase would take seconds for each."""
        import pyrage

        return self if self.recipients else Lock((str(pyrage.x25519.Identity.generate().to_public()),))


class Keys:
    """What a user has to open archives with. An identity file may itself be encrypted with the passphrase."""

    def __init__(self, identities: Sequence[str | Path] = (), passphrase: str | None = None) -> None:
        self._passphrase = _checked(passphrase)
        self._identities = [identity for path in identities for identity in self._read_identities(path)]

    def __bool__(self) -> bool:
        return bool(self._identities or self._passphrase)

    def decrypt(self, encrypted: bytes) -> bytes:
        """Raises WrongKeyError."""
        import pyrage

        is_passphrase = needs_passphrase(encrypted)
        if not (self._passphrase if is_passphrase else self._identities):
            raise WrongKeyError(f"it needs {'--passphrase' if is_passphrase else 'an --identity'}")
        try:
            if is_passphrase:
                return pyrage.passphrase.decrypt(encrypted, self._passphrase)
            return pyrage.decrypt(encrypted, self._identities)
        except (pyrage.DecryptError, OSError) as error:
            if re.search("no matching keys|decryption failed", str(error), re.IGNORECASE):
                raise WrongKeyError("the passphrase is wrong" if is_passphrase else "no --identity fits it") from None
            raise WrongKeyError(f"pyrage says: {printable(' '.join(str(error).split()))}") from None

    def _read_identities(self, path: str | Path) -> list[Any]:
        import pyrage

        if _SECRET in str(path).upper():
            raise DnarchiveError("--identity takes the name of a file that holds the key, and not the key itself.")
        stored, shown = _read_key_file(path, "--identity"), printable(path)
        if stored.lstrip().startswith(_AGE_FILES):
            try:
                stored = self.decrypt(stored.lstrip()) if self._passphrase else b""
            except WrongKeyError as reason:
                raise DnarchiveError(f"{shown} is itself encrypted, and {reason}.") from None
            if not stored:
                raise DnarchiveError(f"{shown} is itself encrypted. Give its --passphrase too.")
        lines = _lines(stored)
        try:
            if lines and lines[0].startswith("-----BEGIN"):
                return [pyrage.ssh.Identity.from_buffer("\n".join([*lines, ""]).encode())]
            if lines:
                return [pyrage.x25519.Identity.from_str("".join(line.split()).upper()) for line in lines]
        except pyrage.IdentityError:
            pass
        is_mistyped = any(line.upper().startswith(_SECRET) for line in lines)
        raise DnarchiveError(
            f"{shown} holds a key that fails its checksum, or a line that is no key. Check it letter by letter."
            if is_mistyped
            else f"{shown} holds no secret key that dnarchive can use. Give the file that `age-keygen` wrote, or an "
            "SSH key without a passphrase."
        )


def needs_passphrase(encrypted: bytes) -> bool:
    """An armoured file shows its header in base64."""
    return bool(re.match(rb"age-encryption.org/v1\n-> scrypt |-----BEGIN AGE.*\s+\w{28}Ci0\+IHNjcnlwd", encrypted))


def _checked(passphrase: str | None) -> str | None:
    if passphrase == "":
        raise DnarchiveError("The passphrase is empty. Give a long one.")
    if passphrase and re.search(r"[\ud800-\udfff]", passphrase):
        raise DnarchiveError("The passphrase is not valid text in this system's encoding. Set the locale to UTF-8.")
    return passphrase


def _public_keys(given: str) -> list[str]:
    is_file = not given.lower().startswith(("age1", "ssh-")) or os.path.isfile(given)
    if is_file and _SECRET not in given.upper() and os.path.exists(given):
        keys = _lines(_read_key_file(given, "--recipient")) or [""]
    else:
        keys = [given.strip()]
    if any(_SECRET in key.upper() or "PRIVATE KEY" in key for key in keys):
        raise DnarchiveError("--recipient was given a secret key. Give the public one, which `age-keygen -y` prints.")
    try:
        return [
            " ".join(key.split()[:2]) if key.startswith("ssh-") else str(one)
            for key in keys
            if (one := _recipient(key))
        ]
    except ValueError:
        raise DnarchiveError(
            f"--recipient {printable(given[:80])} is not a public key that dnarchive can use, or a file of them. Give "
            "one of 62 letters that starts with age1, or an SSH key, and check that it was copied whole."
        ) from None


def _recipient(key: str) -> Any:
    import pyrage

    try:
        return (pyrage.ssh if key.startswith("ssh-") else pyrage.x25519).Recipient.from_str(key)
    except pyrage.RecipientError:
        raise ValueError(key) from None


def _read_key_file(path: str | Path, option: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise DnarchiveError(f"Cannot read {option} {printable(path)}: {error.strerror}. Check the path.") from None


def _lines(stored: bytes) -> list[str]:
    """In any encoding that an editor or a shell saves, without comments."""
    lines = map(str.strip, stored.decode(json.detect_encoding(stored), "replace").splitlines())
    return [line for line in lines if line and not line.startswith(("#", "Public key:"))]
