within Refrigeration.Components;
model LumpedEvaporator "One volume of two-phase refrigerant"
  replaceable package Fluid = Fluids.R134a constrainedby Fluids.PartialFluid "Refrigerant";
  parameter Units.Volume V "Inner volume";
  parameter Units.Ratio w "Weight of the outlet in the mean enthalpy";
  parameter Units.SpecificEnthalpy h_start "Mean enthalpy at the start";
  parameter Units.Density rho_start "Mean density at the start";
  input Units.MassFlowRate m_in "Mass flow from the valve";
  input Units.MassFlowRate m_out "Mass flow to the compressor";
  input Units.SpecificEnthalpy h_in "Enthalpy at the inlet";
  input Units.HeatFlowRate Q "Heat taken up";
  Units.SpecificEnthalpy h(start=h_start, fixed=true, nominal=1e5) "Mean enthalpy";
  Units.Density rho(start=rho_start, fixed=true, min=0, nominal=10) "Mean density";
  Units.Temperature T(start=275, min=243, max=303) "Saturation temperature";
  Units.Ratio x(min=0, max=1) "Mean vapour quality";
  Units.Pressure p "Pressure";
  Units.SpecificEnthalpy h_l "Enthalpy of saturated liquid";
  Units.SpecificEnthalpy h_v "Enthalpy of saturated vapour";
  Units.Density rho_l "Density of saturated liquid";
  Units.Density rho_v "Density of saturated vapour";
  Units.SpecificEnthalpy h_out "Enthalpy at the outlet";
  Units.SpecificEnthalpy dh_SH "Superheat at the outlet";
equation
  V*rho*der(h) = m_in*h_in - m_out*h_out + Q - (m_in - m_out)*h;
  V*der(rho) = m_in - m_out;

  h = h_l + x*(h_v - h_l);
  1/rho = x/rho_v + (1 - x)/rho_l;
  p = Fluid.p_sat(T);
  h_l = Fluid.h_l(T);
  h_v = Fluid.h_v(T);
  rho_l = Fluid.rho_l(T);
  rho_v = Fluid.rho_v(T);

  h_out = (h - (1 - w)*h_in)/w;
  dh_SH = h_out - h_v;
  annotation (Documentation(info="<html><p>The two balances are those of Husmann, Weishaupt and Aschemann
(arXiv 2508.14715). The paper leaves the temperature open; here it is that of a homogeneous mixture with the mean
enthalpy and density.</p></html>"));
end LumpedEvaporator;
