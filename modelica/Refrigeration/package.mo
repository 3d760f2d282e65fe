within ;
package Refrigeration "Evaporator test rigs and heat pumps for superheat control"
  annotation (Documentation(info="<html><p>Fluids, components and rigs in standard Modelica, with no dependence on
another library. Each class in <code>Rigs</code> is exported as an FMU by <code>cosim export</code>.</p></html>"));
end Refrigeration;
