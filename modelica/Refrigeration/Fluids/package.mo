within Refrigeration;
package Fluids "Saturation properties of refrigerants"
  annotation (Documentation(info="<html><p>Polynomials fitted to CoolProp between 243 and 303 K.</p></html>"));
end Fluids;
