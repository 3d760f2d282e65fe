within Refrigeration.Components;
function scatter "Repeatable noise with a standard deviation of 1, drawn anew every 0.1 s"
  input Units.Time t "Time";
  input Real channel "Tells one sensor's noise from another's, and one run's from the next";
  output Real y "Value";
protected
  Real k "Number of the draw";
algorithm
  k := floor(10*t + 0.5) + 1000*channel;
  y := sqrt(6)*(mod(k*mod(k*0.6180339887, 97), 1) + mod(k*mod(k*0.4142135624, 89), 1) - 1);
  annotation (Documentation(info="<html><p>The sum of two evenly spread numbers, so it is triangular, and no value lies beyond 2.45. It depends on the time
alone, so a run that is repeated or resumed gets the same noise.</p></html>"));
end scatter;
