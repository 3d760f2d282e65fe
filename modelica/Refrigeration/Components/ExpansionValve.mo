within Refrigeration.Components;
model ExpansionValve "An orifice with a variable opening"
  parameter Units.Area zeta "Flow coefficient when fully open";
  parameter Units.Density rho_in "Density of the liquid upstream";
  input Units.Ratio opening "Share of the full flow area";
  input Units.Pressure p_in "Pressure upstream";
  input Units.Pressure p_out "Pressure downstream";
  output Units.MassFlowRate m_flow "Mass flow";
equation
  m_flow = zeta*sqrt(rho_in*(p_in - p_out))*opening;
  annotation (Documentation(info="<html><p>Valid while the pressure upstream is the higher one.</p></html>"));
end ExpansionValve;
