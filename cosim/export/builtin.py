"""The built-in exporter: rumoca reads the text, CasADi sorts the equations and writes C, and Zig compiles that."""

import re
import tempfile
from pathlib import Path

from cosim.errors import InputError
from cosim.export.backend.codegen import equations_source
from cosim.export.backend.compilation import compile_model
from cosim.export.backend.description import build_description, model_description
from cosim.export.backend.packing import RUNTIME, Identity, pack
from cosim.export.choices import Job
from cosim.export.frontend.flattening import Flat
from cosim.export.frontend.library import Library
from cosim.export.frontend.rewriting import rewrite
from cosim.export.frontend.scoping import refuse_mistaken_names
from cosim.export.frontend.source import locate
from cosim.export.openmodelica.flattening import Flattened
from cosim.export.refusals import Unsupported


def _as_written(library: Library) -> Flat:
    """Flatten the user's own text with rumoca alone."""
    refuse_mistaken_names(library)
    rewrite(library)
    return Flat(library)


def _as_flattened(flattened: Flattened) -> Flat:
    """Read what OpenModelica has flattened. No name is left in it that rumoca could mistake."""
    if not flattened.model:
        raise Unsupported("this model, which OpenModelica cannot print as Base Modelica")
    if re.search(r"^ *extends ExternalObject;", flattened.text, re.MULTILINE):
        raise Unsupported("external objects, such as the standard library's tables")
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        file = Path(scratch, "flattened.mo")
        file.write_text(flattened.text, "utf-8")
        library = Library(locate(str(file), flattened.model), {flattened.model.partition(".")[0]: file.resolve()})
        try:
            rewrite(library)
        except Unsupported as error:  # the user knows neither the flat text's lines nor its names
            raise Unsupported(flattened.resolved.restored(error.construct)) from None
        flat = Flat(library, flattened.resolved)
    read = {name.partition("[")[0] for name in flat.data["variables"]}
    read |= {name[: dot.start()] for name in read for dot in re.finditer(r"\.", name)}
    if lost := [name for name in flattened.variables if name.partition("[")[0] not in read]:
        raise Unsupported(f"{lost[0]}, which rumoca leaves out as it reads the flat text")
    return flat


def export(job: Job, flattened: Flattened | None = None) -> None:
    flat = _as_flattened(flattened) if flattened else _as_written(job.library)
    identity = Identity(job.library.source.identifier, flat.library.token(*RUNTIME), job.fmi, job.interfaces)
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
    if identity.fmi == 3:
        files["sources/buildDescription.xml"] = build_description(identity)
    pack(files | {"modelDescription.xml": model_description(compiled, identity)}, identity, job.out, job.all_platforms)
