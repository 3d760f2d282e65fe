within Refrigeration;
package Components "Parts of a rig"
  annotation (Documentation(info="<html><p>Rigs connect these by binding their inputs.</p></html>"));
end Components;
