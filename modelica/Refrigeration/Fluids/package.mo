within Refrigeration;
package Fluids "Saturation properties of refrigerants"
  annotation (Documentation(info="<html><p>Polynomials fitted to CoolProp. Those of <code>PartialFluid</code> hold
between 243 and 303 K, and those of <code>Refrigerant</code> nearly up to the critical point.</p></html>"));
end Fluids;
