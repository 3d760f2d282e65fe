"""Which binary of an FMU runs on this machine. FMI 2's folders tell the system, but not the processor."""

import struct

from rgpm.support.native.library import suffix_for, this_platform

HEADER_BYTES = 4096
FMI2_FOLDERS = {"linux": "linux64", "windows": "win64", "darwin": "darwin64"}
_ELF = {3: "x86", 40: "aarch32", 62: "x86_64", 183: "aarch64"}
_PE = {0x14C: "x86", 0x8664: "x86_64", 0xAA64: "aarch64"}
_MACH = {0x01000007: "x86_64", 0x0100000C: "aarch64"}


def binary_folders(fmi: int) -> list[str]:
    """Return the folders to look in, the usual one last."""
    system = this_platform().partition("-")[2]
    return [this_platform(), FMI2_FOLDERS.get(system, f"{system}64")] if fmi == 2 else [this_platform()]


def native_suffix() -> str:
    return suffix_for(this_platform())


def _processors(header: bytes) -> set[str | None]:
    header = header.ljust(HEADER_BYTES, b"\0")
    if header.startswith(b"\x7fELF"):
        return {_ELF.get(struct.unpack_from("<H", header, 18)[0])}
    if header.startswith(b"MZ"):
        return {_PE.get(struct.unpack_from("<H", header, min(struct.unpack_from("<I", header, 60)[0], 4000) + 4)[0])}
    if header.startswith(b"\xca\xfe\xba\xbe"):
        return {_MACH.get(struct.unpack_from(">I", header, 8 + 20 * i)[0]) for i in range(header[7] % 8)}
    return {_MACH.get(struct.unpack_from("<I", header, 4)[0]) if header.startswith(b"\xcf\xfa\xed\xfe") else None}


def other_processor(header: bytes) -> str | None:
    """Return the processor that a library is built for, if that is known not to be this one."""
    found = _processors(header)
    return None if found & {None, this_platform().partition("-")[0]} else min(map(str, found), default=None)
