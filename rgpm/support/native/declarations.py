"""Asks cffi what the headers declare. That takes a while, so the answer is stored beside the library."""

import re
from typing import Any

_TYPEDEFS = "typedef double real; typedef int64_t integer; typedef void (*Function)(void);"
"""Those of kernel.h, as a library is compiled."""


def declared(source: str) -> dict[str, Any]:
    """Return each struct's fields as (name, C type, length, whether it is a pointer), and each kernel's C types."""
    from cffi import FFI

    source = re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)
    structs = {match[1]: match[0] for match in re.finditer(r"typedef struct\s*\w*\s*\{[^}]*\}\s*(\w+);", source)}
    kernels = re.findall(r"^KERNEL (\w+) (\w+)(\([^)]*\))", source, re.MULTILINE)
    sizes = re.findall(r"^#define \w+ \d+ *$", source, re.MULTILINE)
    ffi = FFI()
    ffi.cdef("\n".join([*sizes, _TYPEDEFS, *structs.values()]))
    ffi.cdef("\n".join(f"typedef {result} (*type_of_{name}){arguments};" for result, name, arguments in kernels))

    def field(struct: str, name: str, kind: Any) -> tuple[str, str, int, bool]:
        if kind.kind == "pointer":
            # cffi drops `const`, and resolves `real`.
            return name, re.findall(rf"((?:const )?\w+) [^;{{]*\*{name}\b", structs[struct])[0], 0, True
        item, length = (kind.item, kind.length) if kind.kind == "array" else (kind, 0)
        if item.kind != "struct" and ffi.sizeof(item) != 8:
            raise TypeError(f"{struct}.{name} is not eight bytes wide. Declare it as `real` or `integer`.")
        return name, "Function" if item.kind == "function" else item.cname, length, False

    def signature(function: Any) -> list[str]:
        return ["*" if kind.kind == "pointer" else kind.cname for kind in (function.result, *function.args)]

    return {
        "structs": {s: [field(s, name, member.type) for name, member in ffi.typeof(s).fields] for s in structs},
        "kernels": {name: signature(ffi.typeof(f"type_of_{name}")) for _, name, _ in kernels},
    }
