within Refrigeration.Components;
model Condenser "A condenser whose temperature follows the heat that it gives to its sink"
  parameter Units.Temperature T_design "Condensation temperature at the design point";
  parameter Units.Pressure p_design "Condensation pressure at the design point";
  parameter Units.TemperatureDifference approach "Condensation above the sink, at the design point";
  parameter Units.Time lag "Time constant";
  input Units.Ratio load "Heat given off, relative to the design point";
  input Units.Temperature T_sink "Temperature of the water or the air that takes the heat";
  output Units.Temperature T(start=T_design, fixed=true, nominal=300) "Condensation temperature";
  output Units.Pressure p = p_design*exp(0.025*(T - T_design)*T_design/T) "Condensation pressure";
equation
  lag*der(T) = T_sink + approach*load - T;
  annotation (Documentation(info="<html><p>The pressure follows the Clausius-Clapeyron form, with the slope of 2.5 %
per kelvin that common refrigerants have near 35 degC.</p></html>"));
end Condenser;
