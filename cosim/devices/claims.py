"""One master for one rig: while a command may write to a device, no other on this computer can."""

import hashlib
import os
import socket
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from cosim.errors import InputError
from rgpm.support.native.compiler import cache_folder


def canonical(host: str, port: int) -> str:
    """Return one name for an address on the network, however it was spelt."""
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    return f"{host}:{port}"


def claim(address: str) -> BaseFileLock:
    """Return the lock, acquired. The slaves of one process share it, and the system frees it if the process dies.

    It lies where all users find it, else with this user.
    """
    name = f"rgpm-cosim-{hashlib.sha256(address.encode()).hexdigest()[:16]}.lock"
    for folder in (Path("/tmp" if os.name == "posix" else os.environ.get("PROGRAMDATA", ".")), cache_folder()):
        lock = FileLock(folder / name, timeout=0, mode=0o666, thread_local=False, is_singleton=True)
        try:
            lock.acquire()
            return lock
        except (PermissionError, FileNotFoundError):
            continue
        except Timeout:
            raise InputError(
                f"another command on this computer is controlling {address}. A rig takes one master, so end that first."
            ) from None
    raise InputError(f"{cache_folder()}: cannot be written, so the device cannot be reserved. Set COSIM_CACHE.")
