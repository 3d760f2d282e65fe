within Refrigeration.Rigs;
model PropaneRig "A propane brine chiller, with the names and units of a test bench"
  parameter Real brineSupply(unit="degC") = 20 "Temperature at which the brine is supplied";
  parameter Units.MassFlowRate brineFlow(min=0) = 0.25 "Brine flow";
  parameter Units.Time valveLag(min=0) = 0.5 "Time constant of the valve";
  parameter Units.Rate valveRate(min=0) = 0.25 "Fastest travel of the valve, in strokes per second";
  parameter Units.Time sensorLag(min=0) = 2 "Time constant of the suction thermometer";
  input Real EEV_cmd(unit="%", start=60, min=0, max=100) "Expansion valve opening command";
  input Real n_comp(unit="rev/min", start=3000, min=1200, max=4800) "Compressor speed";
  output Real TT_suction(unit="degC") = thermometer.reading - 273.15 "Suction gas temperature";
  output Real PT_suction(unit="bar") = evaporator.p/1e5 "Suction pressure, absolute";
  output Real PT_discharge(unit="bar") = 13.7 "Discharge pressure, absolute";
  output Real TT_liquid(unit="degC") = 29 "Liquid line temperature";
  output Real TT_brine_in(unit="degC") = brineSupply "Brine inlet temperature";
  output Real TT_brine_out(unit="degC") = evaporator.T_brine_out - 273.15 "Brine outlet temperature";
  Components.ValveDrive drive(lag=valveLag, maxRate=valveRate, position_start=0.6, command=EEV_cmd/100) "Valve drive";
  Components.ExpansionValve valve(zeta=1e-6, rho_in=487, opening=drive.position*(0.85 + 0.15*drive.position),
    p_in=PT_discharge*1e5, p_out=evaporator.p) "Expansion valve, with a slightly progressive characteristic";
  Components.MovingBoundaryEvaporator evaporator(m_in=valve.m_flow, m_out=compressor.m_flow,
    h_in=Fluids.R290.h_l(TT_liquid + 273.15), m_brine=brineFlow, T_brine_in=brineSupply + 273.15)
    "Evaporator";
  Components.Compressor compressor(V_disp=2.6e-5, eta_V=0.95 - 0.04*PT_discharge/PT_suction, speed=n_comp/60,
    rho_in=evaporator.rho_v) "Compressor";
  Components.LaggingSensor thermometer(lag=sensorLag, T=evaporator.T_out) "Suction thermometer";
  annotation (Documentation(info="<html><p>A plant that the controller does not mirror. It reports only what a bench
would measure; the true superheat is the local variable <code>evaporator.dh_SH</code>.</p></html>"));
end PropaneRig;
