within Refrigeration.Components;
model Exchanger "A heat exchanger that holds refrigerant, and evaporates or condenses it"
  outer Fluids.Refrigerant fluid "The cycle's fluid";
  parameter Units.Volume volume(min=0) "Room for refrigerant, with that of the pipes";
  parameter Units.ThermalConductance G(min=0) "From the medium to the refrigerant, when all of the wall is wet";
  parameter Units.Ratio mediumShare(min=0, max=1) = 0.5 "Share of the thermal resistance that is on the medium's side";
  parameter Units.Time wallTime(min=0) = 15 "Time constant of the wall against the medium";
  parameter Units.Ratio wetting(min=0, max=1) = 0.08 "Liquid's share of the volume that wets all of the wall";
  parameter Units.Ratio sealing(min=0, max=1) = 0.25 "Liquid's share of the volume that keeps gas out of the liquid line";
  parameter Real dryUnits(min=0) = 8 "Transfer units of the vapour, were all of the wall dry";
  parameter Real floodedUnits(min=0) = 4 "Transfer units of the liquid, were all of it flooded";
  parameter Units.Ratio counterflow(min=0) = 0 "Warming of the medium, over the wall's lead on it where it leaves";
  parameter Units.Time outletLag(min=0) = 3 "Time in which a change passes the outlet's header";
  parameter Units.MassFlowRate m_nominal(min=0) "A usual flow of refrigerant";
  parameter Units.Mass M_start(min=0) "Refrigerant held at the start";
  parameter Units.Temperature T_start(min=0) "Dew point at the start";
  parameter Units.Temperature T_wall_start(min=0) "Temperature of the wall at the start";
  final parameter Units.ThermalConductance G_medium = G/mediumShare "From the medium to the wall";
  final parameter Units.ThermalConductance G_fluid = G/(1 - mediumShare) "From the wall to the refrigerant";
  final parameter Units.HeatCapacity C_wall = wallTime*G_medium "Heat capacity of the wall";
  input Units.Temperature T_medium "Temperature of the air, the brine or the water" annotation (Dialog);
  input Units.Ratio contact "Share of G_medium that the fan, frost and dirt leave" annotation (Dialog);
  input Units.HeatFlowRate Q_melt "Heat that melting frost takes from the wall" annotation (Dialog);
  input Units.Rate leakage "Share of the refrigerant that escapes in a second" annotation (Dialog);
  Port gas "Where vapour leaves or enters" annotation (Placement(transformation(extent={{-10,90},{10,110}})));
  Port liquid "Where liquid leaves or enters" annotation (Placement(transformation(extent={{-10,-110},{10,-90}})));

  output Units.Mass M(start=M_start, fixed=true) "Refrigerant held";
  output Units.Temperature T(start=T_start, fixed=true, nominal=300) "Dew point";
  output Units.Temperature T_wall(start=T_wall_start, fixed=true, nominal=300) "Mean temperature of the wall";
  Units.TemperatureDifference lead(start=0, fixed=true, nominal=10) "Dry part of the wall above the wet part";
  Units.TemperatureDifference superheat(start=0, fixed=true, nominal=10) "Of the vapour, before droplets cool it";
  Units.Ratio draught(start=0, fixed=true, nominal=1) "Relative flow that leaves as gas, as the liquid feels it";
  Fluids.Saturation saturated(T=T) "Liquid and vapour inside";
  Fluids.Saturation cooled(T=T - subcooling) "Gives the enthalpy of subcooled liquid";

  Units.Ratio level "Liquid's share of the volume; below 0 the gas inside is superheated";
  Units.Ratio wet = min(max(level/wetting, 0), 0.999) "Wet share of the wall";
  Units.Ratio flooded = min(max((level - sealing)/(1 - sealing), 0), 0.99) "How far liquid has backed up";
  Units.Ratio spill = max(level/wetting - 0.92, 0)/0.5 "How far liquid has pushed into the outlet";
  Units.Ratio droplets = 0.6*spill^2/(1 + spill^2)*min(3*draught, 1) "Liquid's share of what leaves at the gas port";
  Units.TemperatureDifference glide "Dew point above the bubble point";
  Units.Temperature T_wet = T_wall - (1 - wet)*lead "Temperature of the wet wall";
  Units.Temperature T_dry = T_wall + wet*lead "Temperature of the dry wall";
  Units.Temperature T_coldest = T_wall - (1 + counterflow)*contact*max(T_wall - T_medium, 0) "What liquid is cooled towards";
  Units.TemperatureDifference reach "Superheat that the dry wall gives";
  output Units.TemperatureDifference subcooling "Liquid that leaves, below its bubble point";
  Units.ThermalConductance G_condensing "G_fluid, less what liquid blocks";
  Units.HeatFlowRate q_wet "Heat from the wall to the refrigerant, were all of the wall like the wet part";
  Units.HeatFlowRate q_dry "The same for vapour that condenses on the dry part";
  Units.MassFlowRate vapour "Vapour that leaves at the gas port";
  Units.HeatFlowRate Q_fluid "Heat from the wall to the refrigerant";
  output Units.HeatFlowRate Q "Heat from the medium to the wall";
  output Units.Energy energy "Internal energy of the refrigerant and of the wall";
  output Units.HeatFlowRate H_leak "Enthalpy that escapes";
  Units.Energy enthalpy "Enthalpy of the refrigerant";
  Units.SpecificEnthalpy h_added "Rise of its internal energy with its mass, at one dew point";
  Units.HeatCapacity C_fluid "Rise of its internal energy with the dew point, at one mass";
equation
  level = (M/volume - saturated.rho_v)/(saturated.rho_l - saturated.rho_v);
  glide = fluid.glide*saturated.powers;

  gas.p = saturated.p*min(max(M/(volume*saturated.rho_v), 0.1), 1) "Once it is dry, the pressure falls with the mass";
  liquid.p = gas.p;
  gas.h = saturated.h_v + (1 - droplets)*saturated.cp*superheat - droplets*saturated.latent;
  liquid.h = cooled.h_l + min(max(1 - level/sealing, 0), 1)*saturated.latent;
  vapour = (1 - droplets)*max(-gas.m_flow, 0);
  reach = max(T_dry - T, 0)*(1 - exp(-dryUnits*(1 - wet)));
  subcooling = max(T - glide - T_coldest, 0)*(1 - exp(-floodedUnits*flooded));
  outletLag*der(superheat) = reach - superheat;
  outletLag*der(draught) = max(-gas.m_flow, 0)/m_nominal - draught;

  G_condensing = G_fluid*(1 - flooded^2)/(1 + flooded^2*G_fluid/G_medium);
  q_wet = G_fluid*max(T_wet - T + glide/2, 0) + G_condensing*min(T_wet - T + glide/2, 0);
  q_dry = G_condensing*min(T_dry - T + glide/2, 0);
  Q_fluid = wet*q_wet + (1 - wet)*q_dry + vapour*saturated.cp*superheat
    - max(-liquid.m_flow, 0)*(saturated.h_l - cooled.h_l) + min(level, 0)*volume*saturated.rho_l*saturated.latent/5;
  Q = contact*G_medium*(T_medium - T_wall);
  C_wall*der(T_wall) = Q - Q_fluid - Q_melt;
  C_wall*der(lead) = q_wet - q_dry - vapour*saturated.cp*reach/(1 - wet) - contact*G_medium*lead;

  enthalpy = volume*(level*saturated.rho_l*saturated.h_l + (1 - level)*saturated.rho_v*saturated.h_v);
  energy = enthalpy - volume*saturated.p + C_wall*T_wall;
  H_leak = leakage*enthalpy;
  h_added = (saturated.rho_l*saturated.h_l - saturated.rho_v*saturated.h_v)/(saturated.rho_l - saturated.rho_v);
  C_fluid = volume*(level*(saturated.rho_l*(fluid.h_l*saturated.slopes) + (saturated.h_l - h_added)*(fluid.rho_l*saturated.slopes))
    + (1 - level)*saturated.rho_v*(fluid.h_v*saturated.slopes + (saturated.h_v - h_added)*(fluid.ln_rho_v*saturated.slopes))
    - saturated.p*(fluid.ln_p*saturated.slopes));
  der(M) = gas.m_flow + liquid.m_flow - leakage*M;
  C_fluid*der(T) = gas.H_flow + liquid.H_flow + Q_fluid - H_leak - h_added*(gas.m_flow + liquid.m_flow - leakage*M);
  assert(T > fluid.T_low - 1 and T < fluid.T_high + 1, "the dew point has left the fluid's table, T_low to T_high");
  annotation (Icon(graphics={Rectangle(extent={{-50,-90},{50,90}}), Line(points={{0,90},{0,60},{-30,30},{30,-30},{0,-60},{0,-90}})}),
    Documentation(info="<html><p>The refrigerant is saturated liquid and vapour under one pressure. Its mass and its dew
point follow from the exact balances of mass and energy, so they hold when it is empty, when it is full, and when the flow
stops or turns round. All else follows from how much liquid there is.</p>
<ul><li>Up to <code>wetting</code>, the liquid wets a part of the wall, and the dry part superheats the vapour that
leaves. The boundary moves. From 92 % of that on, droplets are carried out, up to 60 % of the flow.</li>
<li>Up to <code>sealing</code>, gas gets into the liquid line. Beyond that, liquid backs up. It is subcooled, and it takes
area from the condensation.</li></ul>
<p>Superheat and subcooling store nothing, and hot gas gives up its superheat at the dew point. A blend exchanges heat at
the middle of its glide. No pressure is lost, and the conductances do not change with the refrigerant's flow. The medium
has one temperature. The four limits above are typical values, which no measurement has been fitted to.</p></html>"));
end Exchanger;
