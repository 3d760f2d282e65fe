within Refrigeration.Fluids;
model Saturation "Saturated liquid and vapour of the cycle's fluid"
  outer Refrigerant fluid "The cycle's fluid";
  input Units.Temperature T "Dew point";
  Real x = sqrt(max(1 - T/fluid.T_critical, 1e-4)) "Distance from the critical point";
  Real powers[8] = {x^7, x^6, x^5, x^4, x^3, x^2, x, 1} "Terms of the polynomials";
  Real slopes[8] = {7*x^6, 6*x^5, 5*x^4, 4*x^3, 3*x^2, 2*x, 1, 0}/(-2*x*fluid.T_critical) "Their rise in a kelvin";
  Units.Pressure p "Pressure";
  Units.Density rho_v "Density of the vapour";
  Units.Density rho_l "Density of the liquid";
  Units.SpecificEnthalpy h_v "Enthalpy of the vapour";
  Units.SpecificEnthalpy h_l "Enthalpy of the liquid";
  Units.SpecificEnthalpy latent "Heat of evaporation";
  Units.SpecificHeatCapacity cp "Heat capacity of slightly superheated vapour";
equation
  p = exp(fluid.ln_p*powers);
  rho_v = exp(fluid.ln_rho_v*powers);
  rho_l = fluid.rho_l*powers;
  h_v = fluid.h_v*powers;
  h_l = fluid.h_l*powers;
  latent = h_v - h_l;
  cp = exp(fluid.ln_cp*powers);
  annotation (Documentation(info="<html><p>Valid from <code>T_low</code> to <code>T_high</code> of the fluid. Any other
of its polynomials is evaluated by a product with <code>powers</code>, and differentiated by one with
<code>slopes</code>.</p></html>"));
end Saturation;
