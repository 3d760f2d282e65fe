within Refrigeration.Fluids;
model Refrigerant "The fluid of a whole cycle, as parameters, so that one FMU serves every fluid"
  parameter Units.Temperature T_critical "Critical temperature";
  parameter Units.Temperature T_low "Lowest dew point that the polynomials cover";
  parameter Units.Temperature T_high "Highest dew point that the polynomials cover";
  parameter Real ln_p[8] "ln of the pressure/Pa";
  parameter Real ln_rho_v[8] "ln of the vapour's density/(kg/m3)";
  parameter Real rho_l[8] "Density of the liquid, in kg/m3";
  parameter Real h_v[8] "Enthalpy of the vapour, in J/kg";
  parameter Real h_l[8] "Enthalpy of the liquid, in J/kg";
  parameter Real s_v[8] "Entropy of the vapour, in J/(kg.K)";
  parameter Real glide[8] "Dew point above the bubble point, in K";
  parameter Real ln_cp[8] "ln of the vapour's heat capacity/(J/(kg.K)), over the first 10 K of superheat";
  parameter Real ln_expansion[8] "ln of the vapour's relative expansion in a kelvin, over the first 10 K";
  parameter Real cp_hot[8] "Hot gas has h - h_v = dT (cp_hot + cp_bend/(1 + dT/20 K))";
  parameter Real cp_bend[8] "See cp_hot";
  parameter Real T_dew[8] "Dew point in K, as a polynomial in (ln p/Pa - 13)/3";
  annotation (defaultComponentPrefixes="inner", defaultComponentName="fluid", Documentation(info="<html><p>A cycle
declares one <code>inner</code> instance, named <code>fluid</code>. Each array is a polynomial, highest power first, in
sqrt(1 - T/T_critical), where T is the dew point. Liquid and vapour are saturated at the same pressure. A blend keeps its
composition everywhere, also when it leaks. There is no oil, and no state above the critical pressure.</p></html>"));
end Refrigerant;
