within Refrigeration.Rigs;
model FieldRig "A heat pump as it stands in the field; R290 unless its parameters say otherwise"
  extends PartialSizedRig;
  parameter Units.Ratio condenserRise = 0.08 "Relative rise of the condensation pressure with the relative speed";
  input Real EEV_opening(unit="%", start=45, min=0, max=100) "Expansion valve opening command";
  input Units.Frequency compressor_speed(start=50, min=0) "Compressor speed";
  input Units.TemperatureDifference source_shift(start=0) "Heat source above its design temperature";
  output Real p_suction(unit="bar") = p*(1 + 0.015*noise*Components.scatter(time, 1))/1e5 "Suction pressure, absolute";
  output Real T_suction(unit="degC") = thermometer.reading + noise*Components.scatter(time, 2) - 273.15
    "Suction gas temperature";
  output Real p_discharge(unit="bar") = p_high/1e5 "Discharge pressure, absolute";
  output Real T_liquid_line(unit="degC") = T_liquid - 273.15 "Liquid line temperature";
  output Real T_source(unit="degC") = evaporator.T_source + noise*Components.scatter(time, 3) - 273.15
    "Temperature of the heat source";
  Real s = (evaporator.T - 260)/40 "The dew point, scaled";
  Real ln_p = horner(c_ln_p, s) "ln of the suction pressure/Pa";
  Units.Pressure p = exp(ln_p) "Suction pressure";
  Units.Pressure p_high = p_cond*(1 + condenserRise*(compressor_speed/speed_design - 1)) "Condensation pressure";
  Units.Ratio efficiency = max(1 - clearance*(p_high/p - p_cond/p_design), 0) "Relative volumetric efficiency";
  Units.SpecificEnthalpy latent = (c_latent[1]*s + c_latent[2])*s + c_latent[3] "Heat of evaporation";
  Units.SpecificEnthalpy flash = horner(c_flash, s) "Enthalpy of the liquid line above saturated liquid";
  Units.Ratio density = exp(horner(c_ln_rho, s) - horner(c_ln_rho, s_design)) "Relative density of saturated vapour";
  Components.StepperValve valve(steps=steps, maxRate=valveRate, backlash=backlash, deadZone=deadZone,
    curvature=curvature, stem_start=opening_start, command=EEV_opening/100) "Expansion valve";
  Components.FiniteVolumeEvaporator evaporator(m_nominal=m_design, G_source=G/sourceShare, G_wet=G/(1 - sourceShare),
    G_dry=dryUnits*m_design*cp, C_wall=wallTime*G/sourceShare, C_fluid=pressureTime*capacity/approach,
    M_wet=filmTime*m_design, outletLag=outletLag, T_start=T_design, wet_start=wet_start,
    T_wall_start=T_design + (1 - sourceShare)*approach,
    m_in=m_design*valve.area/area_design*sqrt(max(p_high - p, 0)/(p_cond - p_design)),
    m_out=m_design*compressor_speed/speed_design*efficiency*density*evaporator.T/(evaporator.T + evaporator.dT_SH - 7),
    x_in=flash/latent, latent=latent, cp=cp,
    T_source=T_design + approach + source_shift) "Evaporator";
  Components.LaggingSensor thermometer(lag=sensorLag, T=evaporator.T + evaporator.dT_SH) "Suction thermometer";
  annotation (Documentation(info="<html><p>A family of evaporators whose condenser and source hold still. It
reports noisy sensors only. For scoring, the true superheat is
<code>evaporator.dT_SH</code>, the flooding <code>evaporator.carryOver</code>, and the stem
<code>valve.stem</code>.</p></html>"));
end FieldRig;
