"""The one hash of the project. It tells whether code, data or a file has changed."""

import hashlib
from pathlib import Path


def fingerprint_bytes(*parts: bytes | str) -> bytes:
    """The SHA-256 of the parts, one after the other with nothing between them. Text counts as UTF-8.

    Stored runs hold such values, so the method cannot change.
    """
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
    return digest.digest()


def fingerprint(*parts: bytes | str) -> str:
    """`fingerprint_bytes` as 64 hexadecimal digits."""
    return fingerprint_bytes(*parts).hex()


def seal(content: bytes, name: str = "") -> bytes:
    """The content under a line with its checksum. Under another `name`, it counts as damaged."""
    return fingerprint(name, content).encode() + b"\n" + content


def unseal(sealed: bytes, name: str = "") -> bytes | None:
    """The content that `seal` was given; None if it is damaged."""
    checksum, _, content = sealed.partition(b"\n")
    return content if checksum == fingerprint(name, content).encode() else None


def file_fingerprint(path: Path) -> str:
    """The `fingerprint` of a file's content, which is read piece by piece."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
