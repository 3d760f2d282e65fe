"""Units that cool, from their data sheets to their healthy days."""

import numpy as np
import pytest

import cosim
from cosim.scenario.loading import load
from tests import cycles
from tests.cosim.refrigeration.sizing.test_heat_pump import BALANCE, held, imbalance

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", cycles.COOLERS)
def test_it_meets_its_ratings_keeps_mass_and_energy_and_passes_its_healthy_day(name):
    found = cosim.init(cycles.saved(cycles.datasheet(name)))
    table, loop, points = found.table, load(found), cycles.COOLERS[name][-1]
    np.testing.assert_allclose(table["model's cooling [kW]"], table["cooling [kW]"], rtol=0.05)
    np.testing.assert_allclose(table["model's EER"], table["EER"], rtol=0.05)
    run = held(loop, *points[0], ["absorbed", "power", "heat"])
    assert run.absorbed / 1e3 == pytest.approx(table["model's cooling [kW]"][0], rel=0.015)
    assert run.absorbed / run.power == pytest.approx(table["model's EER"][0], rel=0.015)
    assert run.heat == pytest.approx(run.absorbed + run.power, rel=0.005)

    record = {"record.every": 1, "record.signals": [f"plant.{signal}" for signal in BALANCE]}
    day = cosim.run(loop, record, variant="healthy")
    assert day.passed and len(day.summary["requirements"]) == 5 and not day.summary["alarms"]
    assert "EER" in day.metrics and "COP" not in day.metrics
    assert day.summary["counts"]["protection"].get("defrosts", 0) == (
        3 if name in ("blast_freezer", "cold_room") else 0
    )
    f = day.frame.rename(columns=lambda column: column.removeprefix("plant."))
    np.testing.assert_allclose(f.mass, loop.data["slaves"]["plant"]["parameters"]["charge"], rtol=1e-6)
    assert imbalance(f) < 1e-3


def test_a_fouled_condenser_raises_the_pressure_and_costs_efficiency():
    loop = load(cosim.init(cycles.saved(cycles.datasheet("air_cooled_chiller"))))
    changes = [{}, {"slaves.plant.parameters.sinkFouling": 0.5}]
    clean, fouled = (held(loop, 12, 35, 80, ["absorbed", "power", "p_cond"], change) for change in changes)
    assert fouled.p_cond > 1.08 * clean.p_cond and fouled.power > clean.power and fouled.absorbed < clean.absorbed
    assert {"fouled_condenser", "warm_load", "cold_sink", "lost_charge"} <= set(loop.data["variants"])
