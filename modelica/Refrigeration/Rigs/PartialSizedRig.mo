within Refrigeration.Rigs;
partial model PartialSizedRig "The design point, the fluid and the sizes that the families of rigs share"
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
  annotation (Documentation(info="<html><p>The components are sized from a design point, and the fluid is a set of
parameters, so that one FMU serves a whole family.</p></html>"));
end PartialSizedRig;
