within Refrigeration.Components;
model FiniteVolumeEvaporator "A row of cells, each with a wall and a film of liquid, under one pressure"
  constant Integer n = 8 "Number of cells";
  parameter Units.MassFlowRate m_nominal "Flow at which the conductances are given";
  parameter Units.ThermalConductance G_source "From the heat source to the wall";
  parameter Units.ThermalConductance G_wet "From a wetted wall to the refrigerant";
  parameter Units.ThermalConductance G_dry "From a dry wall to the vapour";
  parameter Units.HeatCapacity C_wall "Heat capacity of the wall";
  parameter Units.HeatCapacity C_fluid "Heat that raises the saturation temperature by one kelvin";
  parameter Units.Mass M_wet "Liquid that wets the whole evaporator";
  parameter Units.Time outletLag "Time in which the superheat passes the outlet header";
  parameter Units.Temperature T_start "Saturation temperature at the start";
  parameter Units.Temperature T_wall_start "Temperature of the wetted wall at the start";
  parameter Units.Ratio wet_start "Share of the cells that are wet at the start";
  input Units.MassFlowRate m_in "Flow from the valve";
  input Units.MassFlowRate m_out "Vapour drawn by the compressor";
  input Units.Ratio x_in "Vapour's share of the flow from the valve";
  input Units.SpecificEnthalpy latent "Heat of evaporation";
  input Units.SpecificHeatCapacity cp "Heat capacity of the vapour";
  input Units.Temperature T_source "Temperature of the heat source";
  input Units.Ratio sourceFlow = 1 "Share of G_source that the fan and the frost leave";
  input Units.MassFlowRate m_spilled = 0 "Liquid that leaves as liquid; bind it to `surplus` wherever it may flood";
  output Units.Temperature T(start=T_start, fixed=true, nominal=300) "Dew-point temperature";
  Units.Temperature wall[n](each start=T_wall_start, each fixed=true, each nominal=300) "Temperature of the wall";
  Units.Ratio film[n](each fixed=false) "Liquid in a cell, relative to what wets it";
  Units.Ratio wet[n] "Wetted share of a cell's wall";
  Units.MassFlowRate liquid[n + 1] "Liquid that enters each cell, and that leaves the last";
  Units.TemperatureDifference vapour[n + 1] "Superheat of the vapour that enters each cell, and that leaves the last";
  Units.HeatFlowRate Q_wet[n] "Heat that evaporates liquid";
  Units.HeatFlowRate Q_dry[n] "Heat that superheats vapour";
  Units.Ratio flow_ratio = m_out/m_nominal + 0.02 "Relative flow; a little convection remains at a standstill";
  output Units.MassFlowRate surplus = max(liquid[n + 1] - sum(Q_dry)/latent, 0)
    "Liquid at the outlet beyond what the vapour's superheat can evaporate";
  Units.TemperatureDifference mixed(start=0, fixed=true, nominal=10) "Superheat less what evaporates the droplets";
  output Units.TemperatureDifference dT_SH = (mixed + sqrt(mixed^2 + 0.01))/2 "Superheat at the outlet";
  output Units.Ratio carryOver = max(-mixed, 0)*cp/latent "Liquid's share of the flow at the outlet";
  output Units.HeatFlowRate Q = sum(Q_wet) + sum(Q_dry) "Heat taken up by the refrigerant";
initial equation
  for i in 1:n loop
    film[i] = 1.2*min(max(n*wet_start - i + 1, 0), 1);
  end for;
equation
  liquid[1] = (1 - x_in)*m_in;
  vapour[1] = 0;
  for i in 1:n loop
    wet[i] = film[i]/sqrt(film[i]^2 + 0.25);
    liquid[i + 1] = 0.6*m_nominal*flow_ratio*film[i]^2;
    Q_wet[i] = G_wet/n*sqrt(flow_ratio)*wet[i]*(wall[i] - T);
    Q_dry[i] = (wall[i] - T - vapour[i])*(1 - wet[i])/(n/(G_dry*flow_ratio^0.8) + 1/(cp*m_nominal*flow_ratio));
    vapour[i + 1] = vapour[i] + Q_dry[i]/(cp*m_nominal*flow_ratio);
    M_wet/n*der(film[i]) = liquid[i] - liquid[i + 1] - Q_wet[i]/latent;
    C_wall/n*der(wall[i]) = sourceFlow*G_source/n*(T_source - wall[i]) - Q_wet[i] - Q_dry[i];
  end for;
  C_fluid*der(T) = sum(Q_wet) + latent*(x_in*m_in + liquid[n + 1] - m_spilled - m_out);
  outletLag*der(mixed) = vapour[n + 1] - liquid[n + 1]*latent/(cp*m_nominal*flow_ratio) - mixed;
  annotation (Documentation(info="<html><p>The vapour drags the film from cell to cell, and the wall evaporates it.
Droplets that leave the last cell cool the vapour; once they cannot all evaporate, the compressor floods. The
vapour's own mass counts only in <code>C_fluid</code>. With <code>m_spilled</code> at zero, all droplets count as
vapour, which holds only while the outlet is superheated.</p></html>"));
end FiniteVolumeEvaporator;
