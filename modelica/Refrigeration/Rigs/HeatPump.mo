within Refrigeration.Rigs;
model HeatPump "A cycle that heats or cools; a heat pump of 5 kW with R290 unless its parameters say otherwise"
  inner Fluids.Propane fluid "The refrigerant" annotation (Placement(transformation(extent={{70,70},{90,90}})));
  parameter Units.Mass charge(min=0) = 0.9 "Refrigerant in the machine when nothing has leaked";
  parameter Units.MassFlowRate m_nominal(min=0) = 0.018 "A usual flow of refrigerant";
  parameter Units.Area valveArea(min=0) = 2e-6 "Flow area of the open valve, times its discharge coefficient";
  parameter Units.Area seepArea(min=0) = 5e-8 "The same for the gaps in the compressor when it stands";
  parameter Units.HeatFlowRate auxiliary(min=0) = 60 "Power of the source's fan or pump, at full speed";
  parameter Units.HeatFlowRate sinkAuxiliary(min=0) = 0 "Power of the sink's fan";
  parameter Units.Ratio cools(min=0, max=1) = 0 "1 if the compressor stands at the sink, as in a unit that cools, and 0 at the source";
  parameter Units.Ratio air(min=0, max=1) = 1 "1 if the source is air, 0 if it is water or brine";
  parameter Units.Mass ice(min=0) = 5 "Frost that halves the air side's conductance";
  parameter Units.Ratio rime(min=0) = 0 "Resistance that a coil has in freezing air even after a defrost, over that of a wet one";
  parameter Units.HeatFlowRate heater(min=0) = 0 "Power that keeps the unit free of ice in freezing air";
  parameter Units.Ratio lowShare(min=0, max=1) = 0.22 "Share of the refrigerant that is in the evaporator at the start";
  parameter Units.Time sensorLag(min=0) = 8 "Time constant of the thermometers";
  parameter Units.TemperatureDifference noise(min=0) = 0.02 "Standard deviation of the suction thermometer's noise";
  parameter Units.TemperatureDifference flutter(min=0) = 1.5 "Deepest dip of that thermometer once droplets reach it";
  parameter Units.TemperatureDifference T_step(min=0) = 0.1 "Resolution of the thermometers";
  parameter Units.Pressure p_step(min=0) = 1000 "Resolution of the manometers";
  parameter Units.Ratio humidity(min=0, max=1) = 0.8 "Relative humidity of the air";
  parameter Units.Ratio leak(min=0, max=0.9) = 0 "Share of the charge that is lost; a change takes about a minute";
  parameter Units.Ratio clogging(min=0, max=1) = 0 "Share of the valve's flow that dirt holds back";
  parameter Units.Ratio fouling(min=0, max=1) = 0 "Share of the source side's conductance that dirt takes away";
  parameter Units.Ratio sinkFouling(min=0, max=1) = 0 "The same on the sink's side";
  parameter Real cosim_seed(min=0) = 0 "Seed of the sensors' noise; cosim sets it from the scenario's seed";
  final parameter Real channel = 10*mod(cosim_seed, 997) "The first of this run's channels of noise";

  input Units.Ratio u_E(start=0.35, min=0, max=1) "Expansion valve opening command";
  input Units.Frequency u_C(start=50, min=0) "Compressor speed";
  input Units.Ratio fan(start=1, min=0, max=1) "Speed of the source's fan or pump";
  input Boolean defrost(start=false) "Defrost, by reversing the cycle";
  input Units.Temperature T_source(start=280.15, min=200) "Air, water or brine that enters the evaporator";
  input Units.Temperature T_sink(start=308.15, min=200) "Water that leaves the condenser, or air that enters it";
  output Units.Pressure p_evap =
    Components.coarse(reverser.suction.p*(1 + 0.015*noise*Components.scatter(time, channel + 1)), p_step)
    "Suction pressure, absolute";
  output Units.Pressure p_cond = Components.coarse(reverser.discharge.p, p_step) "Discharge pressure, absolute";
  output Units.Temperature T_out =
    Components.coarse(suctionSensor.reading + noise*Components.scatter(time, channel + 2), T_step) "Suction gas temperature";
  output Units.Temperature T_discharge = Components.coarse(compressor.T, T_step) "Discharge temperature";
  output Units.Temperature T_liquid = Components.coarse(liquidSensor.reading, T_step) "Liquid line temperature";

  Units.HeatFlowRate heat = -condenser.Q + cools*compressor.loss + sinkAuxiliary*turning "Heat that reaches the sink";
  Units.HeatFlowRate power = compressor.power + driving + sinkAuxiliary*turning
    "Electric power of the compressor, the fans, the source's pump and the heater";
  Units.HeatFlowRate absorbed = evaporator.Q - melting - (1 - cools)*compressor.loss - driving
    "Heat from the source, less what melts frost and what the shell and the fan give back";
  Units.HeatFlowRate vented = evaporator.H_leak + condenser.H_leak "Enthalpy that leaks out";
  Units.Energy energy = evaporator.energy + condenser.energy + compressor.C_shell*compressor.T "Energy in the machine";
  Units.Mass mass = evaporator.M + condenser.M "Refrigerant in the machine";
  Units.TemperatureDifference superheat = max(evaporator.gas.h - evaporator.saturated.h_v, 0)/evaporator.saturated.cp
    "True superheat at the evaporator's outlet";
  Units.TemperatureDifference subcooling = condenser.subcooling "True subcooling behind the condenser";
  Units.Ratio liquid = 1 - compressor.inlet.quality "Liquid's share of what the compressor draws";
  Units.Ratio running = noEvent(if turning > 0.999 and not defrost then 1 else 0) "1 while it runs with no defrost";
  Units.Ratio scored = noEvent(if settling > 180 then running else 0) "1 once it has run for three minutes";

  Components.HermeticCompressor compressor(displacement=3e-5, speed_nominal=65, C_shell=3500, G_shell=1.2, speed=u_C,
    T_ambient=(1 - cools)*T_source + cools*T_sink) "Compressor" annotation (Placement(transformation(extent={{-10,60},{10,80}})));
  Components.ReversingValve reverser(command=if defrost then 1 else 0) "Four-way valve"
    annotation (Placement(transformation(extent={{-10,30},{10,50}})));
  Components.Exchanger evaporator(volume=4.7e-3, G=750, mediumShare=0.75, wallTime=20, m_nominal=m_nominal,
    M_start=lowShare*(1 - leak)*charge, T_start=272, T_wall_start=275, T_medium=T_source,
    contact=(1 - fouling)*max(blowing, 0.02)^0.6/(1 + frost.resistance + rime*icy), Q_melt=melting, leakage=leakage)
    "Evaporator" annotation (Placement(transformation(extent={{-70,-20},{-50,0}})));
  Components.Exchanger condenser(volume=3.6e-3, G=1600, wallTime=4, counterflow=2.5, m_nominal=m_nominal,
    M_start=(1 - lowShare)*(1 - leak)*charge, T_start=312, T_wall_start=310, T_medium=T_sink,
    contact=1 - sinkFouling, Q_melt=0, leakage=leakage) "Condenser" annotation (Placement(transformation(extent={{50,-20},{70,0}})));
  Components.Throttle orifice(area=(1 - clogging)*valveArea*valve.area) "Expansion valve"
    annotation (Placement(transformation(extent={{10,-60},{-10,-40}})));
  Components.Throttle gaps(area=(1 - turning)*seepArea) "Way back through the standing compressor"
    annotation (Placement(transformation(extent={{10,5},{-10,25}})));
  Components.StepperValve valve(steps=500, maxRate=0.06, backlash=0.003, deadZone=0.06, curvature=0.3, settling=0.2,
    stem_start=0.35, command=u_E) "Drive of the expansion valve";
  Components.Frost frost(growth=1/3600, T_wall=evaporator.T_wall, load=3600*deposit/ice, melting=thaw) "Frost";
  Components.LaggingSensor suctionSensor(lag=sensorLag, T=compressor.inlet.T_dew + compressor.inlet.superheat
    - flutter*min(evaporator.droplets/0.002, 1)*turning*(2 + sin(time/2.9) + sin(time/7.3))/4) "Suction thermometer";
  Components.LaggingSensor liquidSensor(lag=sensorLag, T=condenser.T - condenser.glide - subcooling) "Liquid thermometer";

  Units.Ratio turning = min(10*u_C/compressor.speed_nominal, 1) "0 at a standstill, 1 from a tenth of the usual speed";
  Units.Ratio blowing = (1 - air*reverser.reversed)*fan + air*reverser.reversed*min(max((evaporator.T_wall - 293)/10, 0), 1)
    "Speed of the fan. In a defrost it stands until the coil is warm";
  Units.Ratio icy = min(max((280.15 - T_source)/7, 0), 1) "0 in air of 7 degC or more, and 1 in freezing air";
  Units.HeatFlowRate driving = (auxiliary*blowing^3 + heater*icy)*turning "Power of the source's fan or pump, and its heater";
  Units.Ratio moisture = 0.0038*(humidity*exp(17.62*(T_source - 273.15)/(T_source - 30.03))
    - exp(22.46*(evaporator.T_wall - 273.15)/(evaporator.T_wall - 0.53)))
    "Water in a kilogram of air, beyond what air holds over ice as cold as the coil; by Magnus's formula";
  Units.MassFlowRate deposit = 0.5*air*evaporator.contact*evaporator.G_medium/1006*moisture "Water that would freeze out";
  Units.Ratio thaw = min(max((evaporator.T_wall - 273.15)/4, 0), 1) "1 if the coil is well above freezing";
  Units.HeatFlowRate melting = 334e3*ice*thaw*frost.resistance/frost.meltTime "Heat that melts frost";
  Units.Ratio lost(start=leak, fixed=true, nominal=1) "Share of the charge that has escaped so far";
  Units.Rate leakage = (leak - lost)/(20*(1 - lost)) "Share of what is left that escapes in a second";
  Units.Time settling(start=0, fixed=true, nominal=200) "Time for which it has run with no defrost, up to 200 s";
equation
  der(lost) = leakage*(1 - lost);
  der(settling) = running*min(200 - settling, 1) - (1 - running)*settling/2;
  connect(compressor.suction, reverser.suction) annotation (Line(points={{-10,70},{-20,70},{-20,55},{-5,55},{-5,50}}));
  connect(compressor.discharge, reverser.discharge) annotation (Line(points={{10,70},{20,70},{20,55},{5,55},{5,50}}));
  connect(reverser.a, evaporator.gas) annotation (Line(points={{-10,40},{-60,40},{-60,0}}));
  connect(reverser.b, condenser.gas) annotation (Line(points={{10,40},{60,40},{60,0}}));
  connect(condenser.liquid, orifice.a) annotation (Line(points={{60,-20},{60,-50},{10,-50}}));
  connect(orifice.b, evaporator.liquid) annotation (Line(points={{-10,-50},{-60,-50},{-60,-20}}));
  connect(condenser.gas, gaps.a) annotation (Line(points={{60,0},{60,15},{10,15}}));
  connect(gaps.b, evaporator.gas) annotation (Line(points={{-10,15},{-60,15},{-60,0}}));
  annotation (Documentation(info="<html><p>A single-stage cycle with no receiver and no accumulator.
<code>cosim init</code> sizes it from a data sheet. At all times, <code>der(energy) = absorbed + power - heat - vented</code>.
At a standstill, refrigerant seeps through the compressor, and flows through the valve if that is open, until the
pressures meet and the liquid lies in the colder exchanger. Lowering <code>leak</code> fills the machine up again.</p>
<p>Frost grows by the analogy of heat and mass transfer. The heat that water gives up as it freezes out counts as part of
the coil's conductance, so only half of that conductance is taken to carry water, and a clean coil's rating does not depend
on the humidity. Ratings in cold air are means over frost and defrosts; <code>rime</code> and <code>heater</code> stand
for that, so that a steady state meets them. The sink's flow is constant, and water does not freeze. The outputs are sensors, with lag, noise and steps. A controller must not
read any other variable.</p></html>"));
end HeatPump;
