within Refrigeration.Components;
model Frost "Frost on a coil, which grows below freezing and melts in a defrost"
  parameter Units.Rate growth(min=0) "Rise of the air side's relative resistance at the design load";
  parameter Units.Time meltTime(min=0) = 40 "Time constant of melting";
  input Units.Temperature T_wall "Temperature of the coil";
  input Units.Ratio load "Heat taken up, relative to the design point";
  input Units.Ratio melting "1 in a defrost, else 0";
  output Units.Ratio resistance(start=0, fixed=true) "Resistance of the frost, relative to that of the clean air side";
equation
  der(resistance) = (1 - melting)*growth*max(load, 0)*min(max((273.15 - T_wall)/2, 0), 1) - melting*resistance/meltTime;
  annotation (Documentation(info="<html><p>The air's humidity is part of <code>growth</code>.</p></html>"));
end Frost;
