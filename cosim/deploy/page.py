"""The page that goes with the deployed C."""

from cosim.deploy.c_source import CSource
from cosim.deploy.rendering import render


def page(source: CSource, proof: str, prefix: str) -> str:
    selection, sections = source.selection, []
    about = {f"{name}.{port.name}": port.about for name, s in selection.slaves.items() for port in s.layout.outputs}
    for name, slave in selection.slaves.items():
        if slave.readme_section:
            out = {port: source.outputs[f"{name}.{port}"] for port in slave.outputs}
            sections.append(render(slave.readme_section, prefix, slave=slave, out=out))
    return render(
        "README.md.jinja", prefix, source=source, selection=selection, proof=proof, about=about, sections=sections
    )
