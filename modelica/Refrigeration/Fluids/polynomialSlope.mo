within Refrigeration.Fluids;
function polynomialSlope "The derivative of polynomial with respect to T"
  input Real c[:] "Coefficients, highest power first";
  input Units.Temperature T "Temperature";
  output Real y "Slope, per kelvin";
algorithm
  y := 0;
  for i in 1:size(c, 1) - 1 loop
    y := y*((T - 273)*(1/30)) + (size(c, 1) - i)*c[i]/30;
  end for;
  annotation (Documentation(info="<html><p>It is exact, and valid where <code>polynomial</code> is.</p></html>"));
end polynomialSlope;
