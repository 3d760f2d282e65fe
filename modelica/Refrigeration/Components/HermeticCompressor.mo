within Refrigeration.Components;
model HermeticCompressor "A displacement compressor and its motor, in a shell that is as hot as the discharge"
  outer Fluids.Refrigerant fluid "The cycle's fluid";
  parameter Units.Volume displacement(min=0) "Volume swept in a revolution";
  parameter Units.Frequency speed_nominal(min=0) "A usual speed";
  parameter Units.Ratio filling(min=0) = 0.95 "Volumetric efficiency with no lift";
  parameter Units.Ratio clearance(min=0) = 0.02 "Dead volume, whose gas expands again, over the displacement";
  parameter Units.Ratio slip(min=0) = 0.03 "Gas that leaks back under a large lift, over the nominal flow";
  parameter Units.Ratio throttling(min=0) = 0.02 "Share of the flow that its ports hold back at the nominal speed";
  parameter Units.Ratio efficiency(min=0, max=1) = 0.8 "Isentropic efficiency at the best ratio, without friction";
  parameter Units.Ratio bestRatio(min=1) = 3 "Pressure ratio that it is built for";
  parameter Units.Ratio mismatch(min=0) = 0.1 "Share of work that is added at e times that ratio, or an e-th of it";
  parameter Units.Ratio overcompression(min=0) = 0 "Weight of the work that is wasted below that ratio; 1 for a plain scroll";
  parameter Units.Pressure friction(min=0) = 5e4 "Work that friction takes in a revolution, over the displacement";
  parameter Units.Pressure drag(min=0) = 1e4 "The same for losses that grow with the square of the speed, at the nominal one";
  parameter Units.HeatCapacity C_shell(min=0) "Heat capacity of the shell and the motor";
  parameter Units.ThermalConductance G_shell(min=0) "From the shell to its surroundings";
  parameter Units.Temperature T_start(min=0) = 340 "Temperature of the shell at the start";
  parameter Real mapLow[3] = {243, 293, 20} "Lowest dew points, in K, and speed, in Hz, of the maker's map";
  parameter Real mapHigh[3] = {293, 338, 120} "The highest ones";
  parameter Real mapFlow[18] = zeros(18) "ln of the maker's mass flow over this model's, as a sum of `terms`";
  parameter Real mapPower[18] = zeros(18) "The same for the power";
  parameter Real fineFlow[11] = zeros(11) "What is added to that logarithm of the flow, as a sum of `fineTerms`";
  parameter Real finePower[11] = zeros(11) "The same for the power";
  input Units.Frequency speed "Revolutions in a second" annotation (Dialog);
  input Units.Temperature T_ambient "Temperature around the shell" annotation (Dialog);
  Port suction "Inlet" annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Port discharge "Outlet" annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Fluids.State inlet(p=suction.p, h=suction.h) "What it draws";
  Fluids.State outlet(p=discharge.p, h=discharge.h) "Gives the dew point at the discharge";
  output Units.Temperature T(start=T_start, fixed=true, nominal=300) "Temperature of the shell and of the discharge";
  output Units.MassFlowRate m_flow "Mass flow";
  output Units.HeatFlowRate power "Electric power";
  output Units.HeatFlowRate loss "Heat that the shell gives to its surroundings";
  Units.Ratio ratio = max(discharge.p/suction.p, 1) "Pressure ratio";
  Units.Ratio needed = min(ratio/bestRatio, 1) "Pressure at the discharge, over the one that it is built to reach";
  Units.Pressure wasted = overcompression*suction.p*(needed - 1 - log(needed)) "Work lost to that, over the volume drawn";
  Units.Frequency turns "The speed that the pressure switches leave";
  Units.Ratio filled "Volumetric efficiency, without the slip";
  Units.SpecificHeatCapacity cp_hot "Heat capacity of the discharge, far from the dew point";
  Units.SpecificHeatCapacity cp_bend "What is added to that at the dew point";
  Units.SpecificHeatCapacity excess "Entropy of the vapour drawn, above that of the dew point at the discharge";
  Units.SpecificHeatCapacity cp_path "Mean heat capacity between those two";
  Units.SpecificEnthalpy work "Isentropic work on the vapour";
  Units.TemperatureDifference superheat = T - outlet.T_dew "Superheat of the discharge; below 0 it is wet";
  Units.SpecificEnthalpy h_out "Enthalpy of the discharge";
  Real s "Dew point at the suction, from -1 to 1 over the map";
  Real d "Dew point at the discharge, likewise";
  Real n "Speed, likewise";
  Real terms[18] = {1, s, d, s^2, s*d, d^2, s^3, d*s^2, s*d^2, d^3, n, n*s, n*d, n*s*d, n^2, n^2*s, n^2*d, n^3}
    "The ten terms of EN 12900, and those for the speed";
  Real fineTerms[11] = {s^4, d*s^3, d^2*s^2, s*d^3, d^4, s^5, d*s^4, d^2*s^3, s^2*d^3, s*d^4, d^5}
    "The logarithm of a cubic needs these too, where the map is wide";
equation
  s = 2*min(max((inlet.T_dew - mapLow[1])/(mapHigh[1] - mapLow[1]), 0), 1) - 1;
  d = 2*min(max((outlet.T_dew - mapLow[2])/(mapHigh[2] - mapLow[2]), 0), 1) - 1;
  n = 2*min(max((speed - mapLow[3])/(mapHigh[3] - mapLow[3]), 0), 1) - 1;
  turns = speed*inlet.drawable*min(max((fluid.T_high - 1 - outlet.T_dew)/2, 0), 1);
  filled = filling*max(1 - clearance*(ratio^0.9 - 1), 0)/(1 + throttling*(turns/speed_nominal)^2);
  m_flow = inlet.rho*displacement*max(turns*filled - slip*speed_nominal*(1 - 1/ratio), 0)
    *exp(mapFlow*terms + fineFlow*fineTerms);

  cp_hot = fluid.cp_hot*outlet.saturated.powers;
  cp_bend = fluid.cp_bend*outlet.saturated.powers;
  excess = fluid.s_v*inlet.saturated.powers - fluid.s_v*outlet.saturated.powers
    + inlet.saturated.cp*log(1 + inlet.superheat/inlet.T_dew);
  cp_path = cp_hot + cp_bend/(1 + 0.02*outlet.T_dew*max(excess, 0)/(cp_hot + cp_bend/2));
  work = max(outlet.saturated.h_v + cp_path*outlet.T_dew*(exp(excess/cp_path) - 1) - max(suction.h, inlet.saturated.h_v), 0);
  power = displacement*turns*(filled*inlet.rho*inlet.quality*work*(1 + mismatch*log(ratio/bestRatio)^2)/efficiency
    + filled*wasted/efficiency + friction + drag*(turns/speed_nominal)^2)*exp(mapPower*terms + finePower*fineTerms);

  h_out = outlet.saturated.h_v + max(superheat, 0)*(cp_hot + cp_bend/(1 + max(superheat, 0)/20))
    + min(max(superheat/2, -0.9), 0)*outlet.saturated.latent;
  loss = G_shell*(T - T_ambient);
  C_shell*der(T) = power + suction.H_flow + discharge.H_flow - loss;
  suction.m_flow = m_flow;
  discharge.m_flow = -m_flow;
  suction.H_flow = m_flow*suction.h;
  discharge.H_flow = -m_flow*h_out;
  annotation (Icon(graphics={Ellipse(extent={{-90,-90},{90,90}}), Line(points={{-50,75},{85,30}}),
    Line(points={{-50,-75},{85,-30}})}), Documentation(info="<html><p>All electric power ends in the shell, and the gas
leaves at the shell's temperature. So the discharge heats up when little gas cools the motor, and cools when liquid is
drawn. Gas condenses in a shell that is colder than its dew point, and leaves wet. The shell holds no refrigerant and
no oil, and liquid does it no harm.</p>
<p>A scroll compresses to its built-in ratio before any gas leaves. Under a smaller lift the rest of that work is lost,
so its power falls less with the condensing pressure than an ideal compressor's. The loss is that of an isothermal gas.</p>
<p>A maker's map corrects the flow and the power within its range. Beyond that, the correction at its edge holds, since
the maker's polynomials mean nothing there. Within 5 K of the lower end of the fluid's range, and within 3 K of the upper,
the compressor slows down to a stop, in place of pressure switches. Nothing stops it when it is too hot.</p></html>"));
end HermeticCompressor;
