within Refrigeration;
package Components "Parts of a rig"
  annotation (Documentation(info="<html><p><code>Exchanger</code>, <code>Throttle</code>, <code>HermeticCompressor</code>
and <code>ReversingValve</code> have ports, and can be connected to any cycle. Rigs use the others by binding their
inputs.</p></html>"));
end Components;
