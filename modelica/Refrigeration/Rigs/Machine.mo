within Refrigeration.Rigs;
model Machine "A whole heat pump in service; R290 unless its parameters say otherwise"
  extends PartialSizedRig;
  parameter Units.TemperatureDifference condenserApproach(min=0) = 7 "Condensation above the sink, at the design point";
  parameter Units.Time condenserTime(min=0) = 30 "Time constant of the condenser";
  parameter Units.Rate frostGrowth(min=0) = 1e-4 "Rise of the air side's relative resistance at the design load";
  parameter Units.TemperatureDifference stable_design(min=0) = 3.5 "Lowest stable superheat at the design load";
  parameter Units.TemperatureDifference stableRise(min=0) = 2.5 "Rise of that with the relative load";
  parameter Units.TemperatureDifference flutter(min=0) = 1.5 "Deepest dip of the thermometer once droplets reach it";
  parameter Units.TemperatureDifference bias = 0 "Error of the outlet's thermometer";
  parameter Units.TemperatureDifference T_step(min=0) = 0.1 "Resolution of the thermometers";
  parameter Units.Pressure p_step(min=0) = 1000 "Resolution of the manometers";
  parameter Units.Ratio pulsed(min=0, max=1) = 0 "1 for a pulsed valve, 0 for a stepper";
  parameter Units.Ratio switched(min=0, max=1) = 0 "1 if compressor_on runs the compressor, 0 if compressor_speed does";
  parameter Units.Time drainTime(min=0) = 60 "Time in which the design flow would empty the condenser of liquid";
  parameter Units.Ratio clogging(min=0, max=1) = 0 "Share of the valve's flow that dirt holds back";
  parameter Units.Ratio fouling(min=0, max=1) = 0 "Share of the air side's conductance that dirt takes away";
  parameter Real cosim_seed(min=0) = 0 "Seed of the sensors' noise; cosim sets it from the scenario's seed";
  final parameter Real channel = 10*mod(cosim_seed, 997) "The first of this run's channels of noise";
  final parameter Units.Temperature T_cond = T_liquid + 3 "Condensation temperature at the design point";
  input Real EEV_opening(unit="%", start=45, min=0, max=100) "Expansion valve opening command";
  input Units.Frequency compressor_speed(start=50, min=0) "Compressor speed";
  input Boolean compressor_on(start=true) "Compressor switch";
  input Units.Ratio fan(start=1, min=0, max=1) "Fan speed";
  input Boolean defrost(start=false) "Defrost";
  input Units.TemperatureDifference source_shift(start=0) "Air above its design temperature";
  input Units.TemperatureDifference sink_shift(start=0) "Water above its design temperature";
  output Real p_suction(unit="bar") =
    Components.coarse(p*(1 + 0.015*noise*Components.scatter(time, channel + 1)), p_step)/1e5 "Suction pressure, absolute";
  output Real T_suction(unit="degC") =
    Components.coarse(thermometer.reading + bias + noise*Components.scatter(time, channel + 2) - 273.15, T_step)
    "Suction gas temperature";
  output Real T_evap_inlet(unit="degC") =
    Components.coarse(inlet.reading + noise*Components.scatter(time, channel + 4) - 273.15, T_step)
    "Evaporation temperature, behind the valve";
  output Real p_discharge(unit="bar") = Components.coarse(max(condenser.p, p), p_step)/1e5 "Discharge pressure, absolute";
  output Real T_liquid_line(unit="degC") = Components.coarse(condenser.T - 3 - 273.15, T_step) "Liquid line temperature";
  output Real T_source(unit="degC") =
    Components.coarse(T_air + noise*Components.scatter(time, channel + 3) - 273.15, T_step) "Temperature of the air";
  Real s = (evaporator.T - 260)/40 "The dew point, scaled";
  Real ln_p = horner(c_ln_p, s) "ln of the suction pressure/Pa";
  Units.Pressure p = exp(ln_p) "Suction pressure";
  Units.SpecificEnthalpy flash = horner(c_flash, s) "Enthalpy of the liquid line above saturated liquid";
  Units.Temperature T_air = T_design + approach + source_shift "Temperature of the air";
  Units.Ratio melting = if defrost then 1 else 0 "1 in a defrost";
  Units.Ratio speed = switched*(if compressor_on then 1 else 0) + (1 - switched)*compressor_speed/speed_design
    "Relative speed";
  Units.Ratio ratio = max(condenser.p/p, 1) "Pressure ratio";
  Units.SpecificEnthalpy latent = (c_latent[1]*s + c_latent[2])*s + c_latent[3] "Heat of evaporation";
  Units.Ratio density = exp(horner(c_ln_rho, s) - horner(c_ln_rho, s_design)) "Relative density of saturated vapour";
  Units.Ratio load = speed*max(1 - clearance*(ratio - p_cond/p_design), 0)*density
    *evaporator.T/(evaporator.T + evaporator.dT_SH - 7)/(1 + 0.25*evaporator.carryOver)
    "Relative flow of vapour into the compressor; liquid that flashes in there takes some of its room";
  Units.HeatFlowRate electric = load*m_design*p/(density*exp(horner(c_ln_rho, s_design)))*9*(ratio^(1/9) - 1)/0.62
    + 0.015*capacity*fan^3*min(speed, 1) "Power of the compressor and the fan";
  Units.HeatFlowRate rejected = max(load*m_design*(latent*(1 - evaporator.x_in) + cp*evaporator.dT_SH)
    - turning*evaporator.surplus*latent*evaporator.x_in, 0) + 0.9*electric
    "Heat in what the compressor delivers; liquid that it draws has taken up none";
  Units.Ratio turning = min(10*speed, 1) "0 while the compressor stands, and 1 from a tenth of its design speed";
  Units.Ratio area = (1 - clogging)*((1 - pulsed)*valve.area + pulsed*solenoid.area)/area_design
    "Flow area of the valve, relative to the design point";
  Units.Ratio drop = max(condenser.p - p, 0)/(p_cond - p_design) "Relative pressure across the valve";
  Units.Ratio migrated(start=0, fixed=true) "Share of the condenser's liquid that has left it at a standstill";
  Units.Ratio drained = min(max(4*migrated - 3, 0), 1) "Share of the valve's flow that is gas";
  Units.HeatFlowRate useful = (1 - melting)*rejected "Heat that reaches the water";
  Units.TemperatureDifference stable = stable_design + stableRise*(load - 1) "Lowest stable superheat";
  Units.Ratio droplets = turning*(1 + tanh((stable - evaporator.dT_SH)/0.5))/2 "How wet the outlet is";
  Units.Time settling(start=0, fixed=true) "Time for which it has run with no defrost, up to 200 s";
  Units.TemperatureDifference calm(start=7, fixed=true) "True superheat without a pulsed valve's ripple";
  Units.Ratio running = noEvent(if speed > 0.1 and not defrost then 1 else 0) "1 while it runs with no defrost";
  Units.Ratio scored = noEvent(if settling > 180 and speed > 0.1 and not defrost then 1 else 0)
    "1 once it has run for three minutes";
  Units.TemperatureDifference superheat = pulsed*calm + (1 - pulsed)*evaporator.dT_SH + bias
    "Superheat as it is scored: the true one, with the thermometer's bias";
  Units.TemperatureDifference margin = superheat - bias - stable "True superheat above the lowest stable one";
  Units.Ratio wet = noEvent(if margin < 0 then 1 else 0) "1 while droplets reach the outlet";
  Components.StepperValve valve(steps=steps, maxRate=valveRate, backlash=backlash, deadZone=deadZone, settling=0.2,
    curvature=curvature, stem_start=opening_start, command=(1 - pulsed)*EEV_opening/100) "Stepper valve";
  Components.PulsedValve solenoid(duty_start=pulsed*opening_start, duty=pulsed*EEV_opening/100) "Pulsed valve";
  Components.Condenser condenser(T_design=T_cond, p_design=p_cond, approach=condenserApproach, lag=condenserTime,
    load=useful/(1.25*capacity), T_sink=T_cond - condenserApproach + sink_shift,
    drained=drained, venting=area*drop/8) "Condenser";
  Components.Frost frost(growth=frostGrowth, T_wall=evaporator.wall[3], load=load, melting=melting) "Frost";
  Components.FiniteVolumeEvaporator evaporator(m_nominal=m_design, G_source=G/sourceShare, G_wet=G/(1 - sourceShare),
    G_dry=dryUnits*m_design*cp, C_wall=wallTime*G/sourceShare, C_fluid=pressureTime*capacity/approach,
    M_wet=filmTime*m_design, outletLag=outletLag, T_start=T_design, wet_start=wet_start,
    T_wall_start=T_design + (1 - sourceShare)*approach,
    m_in=m_design*area*(1 - drained)*sqrt(drop), m_spilled=evaporator.surplus,
    m_out=m_design*load, x_in=flash/latent + 0.006*(condenser.T - T_cond), latent=latent, cp=cp,
    sourceFlow=(1 - fouling)*((1 - melting)*max(fan, 0.05)^0.6/(1 + frost.resistance) + 0.7*melting),
    T_source=T_air + melting*min(max(288 - T_air, 0), 15)) "Evaporator";
  Components.LaggingSensor thermometer(lag=sensorLag, T=evaporator.T + evaporator.dT_SH
    - flutter*droplets*(3 + sin(time/2.3) + sin(time/4.1 + 1) + sin(time/9.7 + 2))/6) "Suction thermometer";
  Components.LaggingSensor inlet(lag=sensorLag, T=evaporator.T) "Thermometer behind the valve";
equation
  der(settling) = noEvent(if speed > 0.1 and not defrost then min(200 - settling, 1) else -settling/2);
  der(migrated) = (1 - turning)*evaporator.m_in/(m_design*drainTime) - turning*migrated/10;
  6*der(calm) = evaporator.dT_SH - calm;
  annotation (Documentation(info="<html><p>A family of whole cycles: a compressor that draws power, a condenser, a fan,
frost, and sensors that read in steps. A defrost heats the coil and gives no heat to the water. Near the lowest stable
superheat droplets hit the thermometer, which then flutters. Liquid that floods the compressor takes up no heat. At a
standstill an open valve drains the condenser, and then the two pressures meet. The charge is not counted while it
runs, so there is no leak. For scoring there are <code>superheat</code>,
<code>margin</code>, <code>wet</code>, <code>running</code>, <code>scored</code>, <code>useful</code> and <code>electric</code>; a
controller must not read them.</p></html>"));
end Machine;
