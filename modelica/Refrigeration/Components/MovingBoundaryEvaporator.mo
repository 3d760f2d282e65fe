within Refrigeration.Components;
model MovingBoundaryEvaporator "A boiling and a superheating zone, each with its wall, in counterflow with a brine"
  replaceable package Fluid = Fluids.R290 constrainedby Fluids.PartialFluid "Refrigerant";
  parameter Units.Volume V = 1e-3 "Inner volume";
  parameter Units.Ratio voidFraction = 0.88 "Mean void fraction of the boiling zone";
  parameter Units.HeatCapacity C_wall = 700 "Heat capacity of the whole wall";
  parameter Units.Mass M_brine = 0.8 "Brine in the exchanger";
  parameter Units.SpecificHeatCapacity cp_brine = 3900 "Specific heat capacity of the brine";
  parameter Units.MassFlowRate m_nominal = 0.012 "Refrigerant flow at which the conductances are given";
  parameter Units.MassFlowRate m_brine_nominal = 0.25 "Brine flow at which its conductance is given";
  parameter Units.ThermalConductance k_boil_nominal = 600 "Wall to boiling refrigerant, over the whole length";
  parameter Units.ThermalConductance k_vapour_nominal = 70 "Wall to vapour, over the whole length";
  parameter Units.ThermalConductance k_brine_nominal = 450 "Brine to wall, over the whole length";
  input Units.MassFlowRate m_in "Mass flow from the valve";
  input Units.MassFlowRate m_out "Vapour flow to the compressor";
  input Units.SpecificEnthalpy h_in "Enthalpy at the inlet";
  input Units.MassFlowRate m_brine "Brine flow";
  input Units.Temperature T_brine_in "Brine temperature at its inlet";
  Units.Temperature T(start=275.5, fixed=true, min=243, max=303) "Saturation temperature";
  Units.Ratio z(start=0.8, fixed=true, min=0, max=1) "Share of the length that boils";
  Units.Temperature T_wall_boil(start=282.5, fixed=true) "Wall of the boiling zone";
  Units.Temperature T_wall_vapour(start=291, fixed=true) "Wall of the superheating zone";
  Units.Temperature T_brine_out(start=289.5, fixed=true) "Brine temperature at its outlet";
  Units.Temperature T_out "Vapour temperature at the outlet";
  Units.Pressure p "Pressure";
  Units.SpecificEnthalpy h_l "Enthalpy of saturated liquid";
  Units.SpecificEnthalpy h_v "Enthalpy of saturated vapour";
  Units.Density rho_l "Density of saturated liquid";
  Units.Density rho_v "Density of saturated vapour";
  Units.SpecificHeatCapacity cp_v "Heat capacity of the vapour";
  Units.Mass M_l "Liquid in the exchanger";
  Units.Mass M_v "Vapour in the exchanger";
  Units.MassFlowRate m_boil "Liquid that turns to vapour";
  Units.MassFlowRate m_carry "Liquid that the vapour carries out, once the boiling zone nears the outlet";
  Units.ThermalConductance k_boil "Wall to boiling refrigerant, over the whole length";
  Units.ThermalConductance k_vapour "Wall to vapour, over the whole length";
  Units.ThermalConductance k_brine "Brine to wall, over the whole length";
  Units.HeatFlowRate Q_boil "Wall to boiling refrigerant";
  Units.HeatFlowRate Q_vapour "Wall to vapour";
  Units.HeatFlowRate Q_brine_boil "Brine to the wall of the boiling zone";
  Units.HeatFlowRate Q_brine_vapour "Brine to the wall of the superheating zone";
  Units.SpecificEnthalpy dh_SH "Enthalpy at the outlet above that of saturated vapour; negative when wet";
equation
  p = Fluid.p_sat(T);
  h_l = Fluid.h_l(T);
  h_v = Fluid.h_v(T);
  rho_l = Fluid.rho_l(T);
  rho_v = Fluid.rho_v(T);
  cp_v = Fluid.cp_v(T);

  k_boil = k_boil_nominal*(0.5*(m_in + m_out)/m_nominal)^0.6;
  k_vapour = k_vapour_nominal*(m_out/m_nominal)^0.8;
  k_brine = k_brine_nominal*(m_brine/m_brine_nominal)^0.8;

  // Refrigerant: the balances of liquid, vapour and energy
  M_l = V*z*(1 - voidFraction)*rho_l;
  M_v = V*(1 - z*(1 - voidFraction))*rho_v;
  V*(1 - voidFraction)*rho_l*der(z) + M_l/rho_l*Fluid.rho_l_slope(T)*der(T) = m_in - m_boil - m_carry;
  M_v/rho_v*Fluid.rho_v_slope(T)*der(T) - V*(1 - voidFraction)*rho_v*der(z) = m_boil - m_out;
  (M_l*Fluid.h_l_slope(T) + M_v*Fluid.h_v_slope(T)
    - V*Fluid.p_sat_slope(T))*der(T) = Q_boil + m_in*(h_in - h_l) - m_boil*(h_v - h_l);
  m_carry = m_out*(max(z - 0.97, 0)/0.01)^2;
  T_out = T_wall_vapour - (T_wall_vapour - T)*exp(-k_vapour*(1 - z)/(m_out*cp_v));
  dh_SH = (Q_vapour - m_carry*(h_v - h_l))/(m_out + m_carry);

  // Wall: the moving boundary hands metal, with its temperature, from one zone to the other
  Q_boil = k_boil*z*(T_wall_boil - T);
  Q_vapour = m_out*cp_v*(T_out - T);
  C_wall*(z*der(T_wall_boil) - max(der(z), 0)*(T_wall_vapour - T_wall_boil)) = Q_brine_boil - Q_boil;
  C_wall*((1 - z)*der(T_wall_vapour) - max(-der(z), 0)*(T_wall_boil - T_wall_vapour)) = Q_brine_vapour - Q_vapour;

  // Brine: it meets the superheating zone first
  Q_brine_vapour = k_brine*(1 - z)*(T_brine_in - T_wall_vapour);
  Q_brine_boil = k_brine*z*(0.5*(T_brine_in + T_brine_out) - T_wall_boil);
  M_brine*cp_brine*der(T_brine_out) = m_brine*cp_brine*(T_brine_in - T_brine_out) - Q_brine_boil - Q_brine_vapour;
  annotation (Documentation(info="<html><p>The boiling zone has a constant mean void fraction. The superheating zone
stores no energy and follows the NTU relation. Conductances scale with flow: to the power 0.8 for one phase, and 0.6
for flow boiling. The values are plausible for a 3.5 kW exchanger; they were not measured.</p></html>"));
end MovingBoundaryEvaporator;
