within Refrigeration.Fluids;
function polynomial "A polynomial in (T - 273 K)/30 K"
  input Real c[:] "Coefficients, highest power first";
  input Units.Temperature T "Temperature";
  output Real y "Value";
algorithm
  y := c[1];
  for i in 2:size(c, 1) loop
    y := y*((T - 273)*(1/30)) + c[i];
  end for;
  annotation (Documentation(info="<html><p>The fluids' coefficients are valid from 243 to 303 K. Nothing is checked here.</p></html>"));
end polynomial;
