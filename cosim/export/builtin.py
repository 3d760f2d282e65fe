"""The built-in back end: rumoca flattens, CasADi sorts and writes C, and Zig compiles it for each platform."""

from pathlib import Path

from cosim.errors import InputError
from cosim.export.codegen import equations_source
from cosim.export.compilation import compile_model
from cosim.export.description import build_description, model_description
from cosim.export.frontend import Flat
from cosim.export.library import Library
from cosim.export.model import Unsupported
from cosim.export.packing import Identity, pack
from cosim.export.rewriting import rewrite
from cosim.export.scoping import refuse_mistaken_names
from cosim.export.source import RUNTIME, Interfaces


def export(library: Library, out: Path, fmi: int, interfaces: Interfaces, all_platforms: bool) -> None:
    identity = Identity(library.source.identifier, library.token(), fmi, interfaces)
    refuse_mistaken_names(library)
    rewrite(library)
    flat = Flat(library)
    try:
        compiled = compile_model(flat)
        files = {"sources/equations.h": equations_source(compiled, identity.token).encode()}
    except RecursionError:
        raise Unsupported("expressions or calls that are nested this deep", flat.model_place) from None
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise Unsupported(
            f"a construct in this model ({type(error).__name__}: {str(error)[:80]})", flat.model_place
        ) from error
    files |= {f"sources/{file.name}": file.read_bytes() for file in RUNTIME if file.suffix == ".h"}
    if fmi == 3:
        files["sources/buildDescription.xml"] = build_description(identity)
    pack(files | {"modelDescription.xml": model_description(compiled, identity)}, identity, out, all_platforms)
