"""Systems in the SSP format. Each component computes y = k·u, and all are Model Exchange, so nothing lags."""

import zipfile
from pathlib import Path

import pytest

import cosim
from tests.commands import cosim as command
from tests.tiny_fmu import tiny

UNITS = '<Unit name="Elle"><BaseUnit m="1" factor="0.5"/></Unit>'


def component(name, inner="", source="resources/a%20b.fmu", more=""):
    return f'<Component name="{name}" source="{source}" implementation="ModelExchange" {more}>{inner}</Component>'


def connectors(**ports):
    listed = (
        f'<Connector name="{n}" kind="{kind}"><Real unit="{unit}"/></Connector>' for n, (kind, unit) in ports.items()
    )
    return f"<Connectors>{''.join(listed)}</Connectors>"


def link(start, end, inner="", more=""):
    ends = (
        f'{side}Connector="{name.rpartition(".")[2]}"' + f' {side}Element="{name.partition(".")[0]}"' * ("." in name)
        for side, name in (("start", start), ("end", end))
    )
    return f"<Connection {' '.join(ends)} {more}>{inner}</Connection>"


def values(**given):
    listed = "".join(f'<Parameter name="{n.replace("__", ".")}"><Real {v}/></Parameter>' for n, v in given.items())
    return f'<ParameterSet version="1.0" name="p"><Parameters>{listed}</Parameters></ParameterSet>'


def bindings(*each):
    return f"<ParameterBindings>{''.join(each)}</ParameterBindings>"


def inline(more="", mapping="", **given):
    return f"<ParameterBinding {more}><ParameterValues>{values(**given)}</ParameterValues>{mapping}</ParameterBinding>"


def system(name, elements, links="", more=""):
    return f'<System name="{name}">{more}<Elements>{elements}</Elements><Connections>{links}</Connections></System>'


def description(top):
    return (
        '<SystemStructureDescription xmlns="http://ssp-standard.org/SSP1/SystemStructureDescription" version="1.0" '
        f'name="s">\n{top}<Units>{UNITS}</Units><DefaultExperiment startTime="1" stopTime="3"/>'
        "</SystemStructureDescription>"
    )


def pack(top, files=()):
    tiny("a", u='unit="m"', y='unit="m"', needs="1")
    with zipfile.ZipFile("s.ssp", "w") as archive:
        archive.write("a.fmu", "resources/a b.fmu")
        for name, text in {"SystemStructure.ssd": description(top), **dict(files)}.items():
            archive.writestr(name, text)
    return "s.ssp"


def last(top, files=()):
    return cosim.run(pack(top, files)).frame.iloc[-1]


FIRST = component("a", bindings(inline(u='value="3"', k='value="2"')))


@pytest.mark.slow
def test_a_nested_system_with_units_and_transformations_and_its_scenario():
    inner = system(
        "box",
        component("a") + component("b"),
        link("in", "a.u") + link("b.u", "a.y", '<LinearTransformation factor="10" offset="1"/>') + link("b.y", "out"),
        connectors(**{"in": ("input", "Elle"), "out": ("output", "mm")}),
    )
    links = link("a.y", "box.in", '<LinearTransformation offset="4"/>') + link("box.out", "c.u")
    links += link("box.out", "d.u", more='suppressUnitConversion="true"')
    row = last(system("top", FIRST + inner + component("c") + component("d"), links))
    assert row[["time", "a.y", "box_a.y", "b.y", "c.y", "d.y"]].tolist() == pytest.approx([3, 6, 8, 81, 81, 81000])
    command("convert", "s.ssp", "--out", "moved")
    Path("s.ssp").unlink()
    assert cosim.run(Path("moved").rename("again") / "s.yaml").frame.iloc[-1].equals(row)


def test_later_and_outer_bindings_win(caplog):
    own = bindings(inline(u='value="1"', k='value="2"'), inline(k='value="3"'))
    outer = bindings(inline('prefix="b."', k='value="50" unit="cm"'), inline(nobody='value="1"'))
    row = last(system("top", component("a", own) + component("b", own), more=outer))
    assert row[["a.y", "b.y"]].tolist() == [3, 0.5] and "match nothing: nobody" in caplog.text


def test_a_parameter_file_with_a_mapping_and_a_systems_parameter():
    entries = '<MappingEntry source="len" target="a.k"><LinearTransformation factor="2" offset="1"/></MappingEntry>'
    entries += '<MappingEntry source="len" target="size"/>'
    files = {
        "resources/p.ssv": values(len='value="4" unit="Elle"', a__u='value="99"').replace(
            "</Parameters>", f"</Parameters><Units>{UNITS}</Units>"
        )
    }
    files["resources/m.ssm"] = f'<ParameterMapping version="1.0">{entries}</ParameterMapping>'
    binding = (
        '<ParameterBinding source="resources/p.ssv"><ParameterMapping source="resources/m.ssm"/></ParameterBinding>'
    )
    more = connectors(size=("parameter", "mm")) + bindings(binding)
    top = system("top", FIRST + component("b"), link("a.y", "b.u") + link("size", "b.k"), more)
    assert last(top, files)[["a.y", "b.y"]].tolist() == [15, 30]


def test_a_component_may_be_another_description():
    inner = system("x", component("b", source="a%20b.fmu"), link("in", "b.u"), connectors(**{"in": ("input", "m")}))
    box = component("box", bindings(inline(b__k='value="5"')), "resources/x.ssd", 'type="application/x-ssp-definition"')
    assert last(system("top", FIRST + box, link("a.y", "box.in")), {"resources/x.ssd": description(inner)})["b.y"] == 30


@pytest.mark.parametrize(
    ("elements", "links", "cause"),
    [
        ('<SignalDictionaryReference name="d"/>', "", "signal dictionaries"),
        (component("b"), link("a.y", "b.u", "<IntegerMappingTransformation/>"), "IntegerMappingTransformation"),
        (component("b"), link("a.y", "b.u", more='startIndices="1"'), "indices"),
        (component("b", more='type="text/x-modelica"'), "", "type text/x-modelica"),
        (component("b", source="../a.fmu"), "", "outside the SSP"),
        (component("b", source="resources/none.fmu"), "", "is missing"),
        (component("b"), link("a.y", "b.y"), "two outputs"),
        (component("b"), link("a.y", "b.v"), "no connector 'v'"),
        (component("b", connectors(u=("input", "K"))), link("a.y", "b.u"), "cannot be converted"),
        (component("b", source="SystemStructure.ssd", more='type="application/x-ssp-definition"'), "", "too deep"),
    ],
)
def test_what_is_not_supported_or_wrong_is_refused_by_name(elements, links, cause):
    with pytest.raises(cosim.InputError, match=rf"s\.ssp: SystemStructure\.ssd, line 2: .*{cause}"):
        last(system("top", FIRST + elements, links))


def test_an_archive_gets_the_checks_of_an_fmu():
    with pytest.raises(cosim.InputError, match="leads out of its folder"):
        last(system("top", FIRST), {"../x": ""})
