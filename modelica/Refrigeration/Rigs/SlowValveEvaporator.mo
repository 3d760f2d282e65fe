within Refrigeration.Rigs;
model SlowValveEvaporator "The paper's evaporator, with a valve that lags"
  extends PartialLumpedRig;
  parameter Units.Time valveLag(min=0) = 0.3 "Time constant of the valve";
  parameter Units.Rate valveRate(min=0) = 1000 "Fastest travel of the valve, in strokes per second";
  Components.ValveDrive drive(lag=valveLag, maxRate=valveRate, position_start=0.55, command=u_E) "Valve drive";
equation
  opening = drive.position;
  annotation (Documentation(info="<html><p>By default the rate limit is too high to act.</p></html>"));
end SlowValveEvaporator;
