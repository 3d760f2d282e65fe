within Refrigeration;
package Rigs "Plants that are exported as FMUs"
  annotation (Documentation(info="<html><p>Top-level inputs, outputs and parameters become those of the FMU.</p></html>"));
end Rigs;
