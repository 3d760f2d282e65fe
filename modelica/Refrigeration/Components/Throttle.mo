within Refrigeration.Components;
model Throttle "An orifice that passes liquid or gas, in either direction"
  parameter Units.Pressure laminar(min=0) = 2e4 "Below this difference of pressure, the flow is proportional to it";
  input Units.Area area "Flow area, times the discharge coefficient" annotation (Dialog);
  Port a "Usual inlet" annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Port b "Usual outlet" annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  Fluids.State at_a(p=a.p, h=a.h) "What would enter at a";
  Fluids.State at_b(p=b.p, h=b.h) "What would enter at b";
  Real drive = (a.p - b.p)/sqrt(sqrt((a.p - b.p)^2 + laminar^2)) "Root of the difference of pressure, with its sign";
  Units.MassFlowRate forward = area*sqrt(2*at_a.rho)*max(drive, 0) "Flow from a to b";
  Units.MassFlowRate backward = area*sqrt(2*at_b.rho)*max(-drive, 0) "Flow from b to a";
equation
  a.m_flow = forward - backward;
  a.H_flow = forward*a.h - backward*b.h;
  a.m_flow + b.m_flow = 0;
  a.H_flow + b.H_flow = 0;
  annotation (Icon(graphics={Polygon(points={{-90,50},{90,-50},{90,50},{-90,-50},{-90,50}})}),
    Documentation(info="<html><p>The flow follows Bernoulli's law with the density upstream, so gas in the liquid line
holds it back. It does not choke. The orifice holds no refrigerant, and keeps its enthalpy.</p></html>"));
end Throttle;
