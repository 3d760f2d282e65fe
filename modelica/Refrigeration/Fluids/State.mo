within Refrigeration.Fluids;
model State "The cycle's fluid at a pressure and an enthalpy"
  outer Refrigerant fluid "The cycle's fluid";
  input Units.Pressure p "Pressure";
  input Units.SpecificEnthalpy h "Enthalpy";
  Real y = (log(p) - 13)/3 "The pressure, scaled";
  Units.Temperature T_dew "Dew point";
  Saturation saturated(T=T_dew) "Liquid and vapour at this pressure";
  Units.TemperatureDifference superheat "Temperature above the dew point";
  Units.Ratio quality "Vapour's share of the mass";
  Units.Density rho "Density";
  Units.Ratio drawable = min(max((T_dew - fluid.T_low - 1)/4, 0), 1) "Falls to 0 at the lower end of the fluid's range";
equation
  T_dew = fluid.T_dew*{y^7, y^6, y^5, y^4, y^3, y^2, y, 1};
  superheat = max(h - saturated.h_v, 0)/saturated.cp;
  quality = min(max((h - saturated.h_l)/saturated.latent, 0), 1);
  rho = 1/(quality*(1 + exp(fluid.ln_expansion*saturated.powers)*superheat)/saturated.rho_v
    + (1 - quality)/saturated.rho_l);
  annotation (Documentation(info="<html><p>Liquid and vapour are mixed evenly. Subcooled liquid has the density of
saturated liquid, and the vapour's heat capacity does not change with its superheat.</p></html>"));
end State;
