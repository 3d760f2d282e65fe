within Refrigeration.Rigs;
model FieldRig "A heat pump as it stands in the field; R290 unless its parameters say otherwise"
  parameter Real c_ln_p[5] = {-0.006667764, 0.0425684, -0.227307, 1.358048, 12.64655} "ln of the dew pressure/Pa";
  parameter Real c_ln_rho[5] = {-0.005389291, 0.04597484, -0.1870041, 1.288455, 1.932027}
    "ln of the vapour density/(kg/m3)";
  parameter Real c_latent[3] = {-8034.741, -51558.87, 392440.4} "Heat of evaporation in J/kg";
  parameter Real c_flash[3] = {-5421.663, -96878.93, 110741.8} "Enthalpy of the liquid line above saturated liquid, in J/kg";
  parameter Units.SpecificHeatCapacity cp(min=0) = 1660 "Heat capacity of the vapour";
  parameter Units.HeatFlowRate capacity(min=0) = 8000 "Heat taken up at the design point";
  parameter Units.Frequency speed_design(min=0) = 50 "Compressor speed at the design point";
  parameter Units.Temperature T_design(min=0) = 268 "Dew point at the design point";
  parameter Units.TemperatureDifference approach(min=0) = 13 "Source above the dew point, at the design point";
  parameter Units.Pressure p_cond(min=0) = 15e5 "Condensation pressure at the design point";
  parameter Units.Temperature T_liquid(min=0) = 303 "Temperature of the liquid line";
  parameter Units.Ratio condenserRise = 0.08 "Relative rise of the condensation pressure with the relative speed";
  parameter Units.Ratio clearance(min=0) = 0.03 "Loss of volumetric efficiency per unit of pressure ratio";
  parameter Units.Ratio sourceShare(min=0, max=1) = 0.6 "Share of the thermal resistance that is on the source's side";
  parameter Units.Ratio loading(min=0, max=1) = 0.65 "Design load over that of an evaporator that is wet throughout";
  parameter Real dryUnits(min=0) = 4 "Transfer units of the vapour, were the whole evaporator dry";
  parameter Units.Time wallTime(min=0) = 25 "Time constant of the wall against the source";
  parameter Units.Time filmTime(min=0) = 12 "Liquid held, over the design flow";
  parameter Units.Time pressureTime(min=0) = 4 "Time in which the design load would raise the dew point by `approach`";
  parameter Units.Time outletLag(min=0) = 1 "Time in which the superheat passes the outlet header";
  parameter Units.Time sensorLag(min=0) = 5 "Time constant of the suction thermometer";
  parameter Units.TemperatureDifference noise(min=0) = 0.02 "Standard deviation of the thermometers' noise";
  parameter Units.Ratio area_design(min=0, max=1) = 0.35 "Share of the valve's flow area at the design point";
  parameter Real steps(min=1) = 480 "Steps in the valve's stroke";
  parameter Units.Rate valveRate(min=0) = 0.06 "Fastest travel of the valve, in strokes per second";
  parameter Units.Ratio backlash(min=0) = 0.003 "Play of the valve, in strokes";
  parameter Units.Ratio deadZone(min=0) = 0.06 "Opening up to which the valve stays shut";
  parameter Units.Ratio curvature = 0.3 "Curvature of the valve's characteristic";
  parameter Units.Ratio opening_start(min=0, max=1) = 0.45 "Opening of the valve at the start";
  parameter Units.Ratio wet_start(min=0) = 0.7 "Share of the evaporator that is wet at the start";
  final parameter Real s_design = (T_design - 260)/40 "The fluid's polynomials are in (T - 260 K)/40 K";
  final parameter Units.Pressure p_design = exp(horner(c_ln_p, s_design)) "Suction pressure at the design point";
  final parameter Units.MassFlowRate m_design = capacity/(horner(c_latent, s_design) - horner(c_flash, s_design) + 7*cp)
    "Flow at the design point";
  final parameter Units.ThermalConductance G = capacity/(loading*approach) "Conductance, were the whole evaporator wet";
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
protected
  function horner "A polynomial"
    input Real c[:] "Coefficients, highest power first";
    input Real x "Argument";
    output Real y "Value";
  algorithm
    y := c[1];
    for i in 2:size(c, 1) loop
      y := y*x + c[i];
    end for;
  end horner;
  annotation (Documentation(info="<html><p>A family of rigs: the components are sized from a design point, and the
fluid is a set of parameters. It reports noisy sensors only. For scoring, the true superheat is
<code>evaporator.dT_SH</code>, the flooding <code>evaporator.carryOver</code>, and the stem
<code>valve.stem</code>.</p></html>"));
end FieldRig;
