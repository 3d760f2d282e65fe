within Refrigeration.Components;
model PulsedValve "A solenoid valve that is open for a share of each period, and the distributor behind it"
  parameter Units.Time period(min=0) = 6 "Period of the pulses";
  parameter Units.Time lag(min=0) = 4 "Time constant of the distributor";
  parameter Units.Ratio duty_start "Open share at the start";
  input Units.Ratio duty "Open share of the period";
  Real phase = time/period - noEvent(floor(time/period)) "Place in the period, from 0 to 1";
  Units.Ratio pulse = min(max(20*phase, 0), 1) - min(max(20*(phase - 0.95*duty), 0), 1) "Lift of the needle";
  output Units.Ratio area(start=duty_start, fixed=true) "Share of the full flow that reaches the evaporator";
equation
  lag*der(area) = pulse/0.95 - area;
  annotation (Documentation(info="<html><p>Each edge takes a twentieth of the period.</p></html>"));
end PulsedValve;
