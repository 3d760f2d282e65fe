within Refrigeration.Components;
model Condenser "A condenser whose temperature follows the heat that it gives to its sink"
  parameter Units.Temperature T_design "Condensation temperature at the design point";
  parameter Units.Pressure p_design "Condensation pressure at the design point";
  parameter Units.TemperatureDifference approach "Condensation above the sink, at the design point";
  parameter Units.Time lag "Time constant";
  input Units.Ratio load "Heat given off, relative to the design point";
  input Units.Temperature T_sink "Temperature of the water or the air that takes the heat";
  input Units.Ratio drained = 0 "0 while it holds liquid, 1 once that has run out";
  input Units.Rate venting = 0 "Share of its pressure that escaping gas takes away in a second";
  output Units.Temperature T(start=T_design, fixed=true, nominal=300) "Condensation temperature";
  output Units.Pressure p = p_design*exp(0.025*(T - T_design)*T_design/T) "Condensation pressure";
equation
  der(T) = (1 - drained)*(T_sink + approach*load - T)/lag - drained*venting/0.025;
  annotation (Documentation(info="<html><p>The pressure follows the Clausius-Clapeyron form, with the slope of 2.5 %
per kelvin that common refrigerants have near 35 degC. Without liquid, the sink no longer holds the pressure, and
<code>T</code> is only the dew point of the gas that is left.</p></html>"));
end Condenser;
