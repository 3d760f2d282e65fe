within Refrigeration.Components;
model ValveDrive "A positioner with a lag and a rate limit"
  parameter Units.Time lag "Time constant";
  parameter Units.Rate maxRate "Fastest travel, in strokes per second";
  parameter Units.Ratio position_start "Position at the start";
  input Units.Ratio command "Requested position";
  output Units.Ratio position(start=position_start, fixed=true) "Actual position";
equation
  der(position) = max(-maxRate, min(maxRate, (command - position)/lag));
  annotation (Documentation(info="<html><p>A first-order lag whose speed is limited.</p></html>"));
end ValveDrive;
