within Refrigeration.Components;
model StepperValve "The drive and the characteristic of an electronic expansion valve"
  parameter Real steps(min=1) "Steps in the whole stroke";
  parameter Units.Rate maxRate(min=0) "Fastest travel, in strokes per second";
  parameter Units.Ratio backlash(min=0) "Play between the motor and the stem, in strokes";
  parameter Units.Ratio deadZone(min=0, max=0.5) "Opening up to which the valve stays shut";
  parameter Units.Ratio curvature(min=-1, max=1) "0 is linear, 1 is a parabola, and below 0 is quick-opening";
  parameter Units.Ratio stem_start "Opening at the start";
  parameter Units.Time settling(min=0) = 0.08 "Time in which the motor and the stem come to rest";
  input Units.Ratio command "Requested opening";
  Units.Ratio motor(start=stem_start, fixed=true) "Position of the motor";
  output Units.Ratio stem(start=stem_start, fixed=true) "Position of the stem";
  Units.Ratio lift = max(stem - deadZone, 0)/(1 - deadZone) "Lift of the needle";
  output Units.Ratio area = lift*(1 - curvature + curvature*lift) "Share of the full flow area";
equation
  der(motor) = max(-maxRate, min(maxRate, (noEvent(floor(command*steps + 0.5))/steps - motor)/settling));
  der(stem) = (max(motor - stem - backlash/2, 0) + min(motor - stem + backlash/2, 0))/settling;
  annotation (Documentation(info="<html><p>The motor moves in whole steps, and drags the stem.</p></html>"));
end StepperValve;
