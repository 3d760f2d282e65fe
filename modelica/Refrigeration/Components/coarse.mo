within Refrigeration.Components;
function coarse "What a sensor shows that reads in steps"
  input Real x "Value";
  input Real step "Smallest change of the reading";
  output Real y "Reading";
algorithm
  y := step*floor(x/step + 0.5);
  annotation (Documentation(info="<html><p>It rounds to the nearest step, and has no hysteresis.</p></html>"));
end coarse;
