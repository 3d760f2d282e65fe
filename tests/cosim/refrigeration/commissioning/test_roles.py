import pytest

from cosim import InputError, units
from cosim.refrigeration.commissioning.ports import Plant, PlantPort
from cosim.refrigeration.commissioning.rig import Rig


def rig(inputs, outputs, stated=None):
    """A port is `name unit`, and an input may add its start and its highest value."""
    ports = []
    for causality, listed in (("input", inputs), ("output", outputs)):
        for name, unit, *numbers in map(str.split, listed.split(", ")):
            if unit == "switch":
                ports.append(PlantPort(name, causality, None, is_switch=True))
                continue
            unit = None if unit == "?" else units.opaque(unit) if unit == "steps" else units.unit(unit)
            more = dict(zip(("start", "high"), map(float, numbers), strict=False))
            ports.append(PlantPort(name, causality, unit, **more))
    return Rig(Plant("rig", {}, ports, "R290"), {}, stated or {}, None)


@pytest.mark.parametrize(
    ("inputs", "outputs", "valve"),
    [
        ("Ventilstellung % 30, Verdichterdrehzahl rpm 3000, Luefter % 50",
         "Sauggastemperatur degC, Saugdruck bar, T_Wasser_ein degC, T_Wasser_aus degC, Hochdruck bar", "%"),
        ("exv_steps steps 200 480, comp_hz Hz 50", "t_suc degF, p_suc psig, t_air_in degF, t_dis degF", "0..480"),
        ("EEV V 3 10, CmpSpd 1/s 50", "TEvapOut K, PEvap kPa, TAmb K, T_suction_ok 1", "0..10"),
    ],
)  # fmt: skip
def test_ports_are_found_by_name_and_unit(inputs, outputs, valve):
    found = rig(inputs, outputs)
    names = [entry.split()[0] for entry in (*inputs.split(", ")[:2], *outputs.split(", ")[:3])]
    assert [found.mapping[role].name for role in ("u_E", "u_C", "T_out", "p_evap", "T_U")] == names
    assert found.unit("u_E").name == valve


@pytest.mark.parametrize(
    ("inputs", "outputs", "asked"),
    [
        ("valve 1 0.3, speed Hz 50", "T_out_1 K, T_out_2 K, p_evap Pa", "each look like.*--map T_out=NAME"),
        ("valve 1 0.3, speed Hz 50", "T_out K, p_evap K", "fits by name, but is in K.*--unit p_evap"),
        ("valve steps 200, speed Hz 50", "T_out K, p_evap Pa", "declares no range.*--unit u_E=0..480"),
    ],
)
def test_where_it_cannot_tell_it_asks_for_that_port(inputs, outputs, asked):
    with pytest.raises(InputError, match=asked):
        rig(inputs, outputs)


def test_a_scaled_unit_can_be_stated():
    found = rig("valve ? 200, speed Hz 50", "T_out K, p_evap ?", {"u_E": "0..750", "p_evap": "4..20 = 0..10 bar"})
    assert units.convert(12, found.unit("p_evap"), units.unit("Pa")) == pytest.approx(5e5)
    assert units.convert(75, found.unit("u_E"), units.unit("%")) == pytest.approx(10)
