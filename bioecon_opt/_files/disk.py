"""Reading a file of bounded size, and replacing one in a single step."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from pathlib import Path
from typing import TypeAlias

from bioecon_opt._errors import ModelError, nearest

FileName: TypeAlias = str | os.PathLike[str]
MB = 1_000_000


def located(path: FileName) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise ModelError(f"A file's name must be text or a Path, but got {path!r:.60}.")
    return Path(os.path.expanduser(path))


def read_bytes(path: FileName, limit: int) -> bytes:
    """The whole file, unless it has more than `limit` bytes."""
    file = located(path)
    try:
        if file.is_dir():
            raise ModelError(f"{file} is a folder. Give the name of a file in it.")
        size = file.stat().st_size
        if size <= limit:
            with file.open("rb") as stream:
                data = stream.read(limit + 1)  # a pipe reports no size
            size = len(data)
    except FileNotFoundError:
        hint = f"The folder {file.parent} does not exist."
        with contextlib.suppress(OSError):
            offer = nearest(file.name, sorted(os.listdir(file.parent)))
            hint = offer if offer.startswith("Did") else f"It was sought in {file.parent.resolve()}."
        raise ModelError(f"There is no file {file}. {hint}") from None
    except OSError as error:
        raise ModelError(f"{file} cannot be read: {_reason(error)}") from None
    if size > limit:
        raise ModelError(f"{file} is larger than the limit of {limit / MB:g} MB. Split it or trim it.")
    return data


def write_atomically(path: FileName, data: bytes) -> None:
    """Put `data` at `path`. Whatever happens, the file there is the old one or the whole new one."""
    file = located(path)
    target = Path(os.path.realpath(file))  # write through a link, not over it
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise ModelError(f"{file} is a folder or a device. Give the name of a file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise ModelError(f"{file} is read-only. Choose another name, or allow writing to it.")
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except FileNotFoundError:
        raise ModelError(f"{file} cannot be written: the folder {file.parent} does not exist.") from None
    except OSError as error:
        raise ModelError(f"{file} cannot be written: {_reason(error)}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    # The new name is durable once its folder is. Windows and some network drives cannot sync a folder.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _reason(error: OSError) -> str:
    hint = " If another program has it open, close it there." if isinstance(error, PermissionError) else ""
    return f"{error.strerror or error}.{hint}"
