"""One master for one rig: while a command may write to a device, no other on this computer can."""

import hashlib
import os
import socket
from collections import Counter
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cosim.errors import InputError
from rgpm.support.native.compiler import cache_folder

_locks: dict[str, FileLock] = {}
_holders = Counter[str]()
"""Several slaves of one scenario may share a device."""


def canonical(host: str, port: int) -> str:
    """Return one name for an address on the network, however it was spelt."""
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    return f"{host}:{port}"


def _locked(address: str) -> FileLock:
    """The lock lies where all users find it, else with this user. The system frees it if the process dies."""
    name = f"rgpm-cosim-{hashlib.sha256(address.encode()).hexdigest()[:16]}.lock"
    for folder in (Path("/tmp" if os.name == "posix" else os.environ.get("PROGRAMDATA", ".")), cache_folder()):
        lock = FileLock(folder / name, timeout=0, mode=0o666, thread_local=False)
        with suppress(PermissionError, FileNotFoundError):
            lock.acquire()
            return lock
    raise InputError(f"{cache_folder()}: cannot be written, so the device cannot be reserved. Set COSIM_CACHE.")


def claim(address: str) -> None:
    if not _holders[address]:
        try:
            _locks[address] = _locked(address)
        except Timeout:
            raise InputError(
                f"another command on this computer is controlling {address}. A rig takes one master, so end that first."
            ) from None
    _holders[address] += 1


def release(address: str) -> None:
    _holders[address] -= 1
    if not _holders[address]:
        _locks.pop(address).release()
