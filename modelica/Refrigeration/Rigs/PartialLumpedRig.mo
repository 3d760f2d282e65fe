within Refrigeration.Rigs;
partial model PartialLumpedRig "Valve, lumped R134a evaporator and compressor, with the valve's opening left open"
  parameter Units.Volume V(min=0) = 2e-3 "Inner volume of the evaporator";
  parameter Units.Area A(min=0) = 0.4 "Heat-transfer area";
  parameter Units.CoefficientOfHeatTransfer alpha_norm(min=0) = 500 "Heat-transfer coefficient at alpha = 1";
  parameter Units.Ratio w(min=0, max=1) = 0.6 "Weight of the outlet in the mean enthalpy";
  parameter Units.Area zeta_E(min=0) = 1.2e-6 "Flow coefficient of the open valve";
  parameter Units.Volume V_disp(min=0) = 3e-5 "Displacement of the compressor";
  parameter Units.Ratio eta_V(min=0) = 0.85 "Volumetric efficiency of the compressor";
  parameter Units.Density rho_cond(min=0) = 1168 "Density of the liquid from the condenser";
  parameter Units.Rate foulingRate = 0 "Growth of the thermal resistance, relative to the clean one";
  parameter Units.SpecificEnthalpy h_start = 345e3 "Mean enthalpy at the start";
  parameter Units.Density rho_start(min=0) = 19 "Mean density at the start";
  parameter Units.Temperature T_U_set(min=0) = 293.15 "Temperature of the surroundings";
  parameter Units.Pressure p_cond_set(min=0) = 10.17e5 "Condensation pressure";
  parameter Units.SpecificEnthalpy h_in_set = 249e3 "Enthalpy at the inlet";
  input Units.Ratio u_E(start=0.55, min=0, max=1) "Valve command";
  input Units.Frequency u_C(start=50, min=0) "Compressor speed, in revolutions per second";
  output Units.SpecificEnthalpy dh_SH = evaporator.dh_SH "Superheat at the outlet";
  output Units.Temperature T_evap = evaporator.T "Evaporation temperature";
  output Units.Pressure p_evap = evaporator.p "Evaporation pressure";
  output Units.Pressure p_cond = p_cond_set "Condensation pressure";
  output Units.SpecificEnthalpy h_in = h_in_set "Enthalpy at the inlet";
  output Units.Temperature T_U = T_U_set "Temperature of the surroundings";
  output Units.Ratio alpha = heatTransfer.alpha "True heat-transfer value, for evaluation only";
  output Units.HeatFlowRate Q_evap = alpha*alpha_norm*A*(T_U - T_evap) "Heat taken up, for evaluation only";
  output Units.SpecificEnthalpy h_evap = evaporator.h "Mean enthalpy, for evaluation only";
  output Units.Density rho_evap = evaporator.rho "Mean density, for evaluation only";
  Units.Ratio opening "Actual opening of the valve";
  Components.ExpansionValve valve(zeta=zeta_E, rho_in=rho_cond, opening=opening, p_in=p_cond, p_out=p_evap)
    "Expansion valve";
  Components.LumpedEvaporator evaporator(V=V, w=w, h_start=h_start, rho_start=rho_start, m_in=valve.m_flow,
    m_out=compressor.m_flow, h_in=h_in, Q=Q_evap) "Evaporator";
  Components.Compressor compressor(V_disp=V_disp, eta_V=eta_V, speed=u_C, rho_in=evaporator.rho_v) "Compressor";
  Components.HiddenHeatTransfer heatTransfer(foulingRate=foulingRate, speed=u_C, dh_SH=dh_SH) "True heat transfer";
  annotation (Documentation(info="<html><p>The parameter values are this project's own, not those of the paper's
rig.</p></html>"));
end PartialLumpedRig;
