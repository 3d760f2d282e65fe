within Refrigeration.Components;
model ReversingValve "A four-way valve, which swaps the two exchangers at the compressor"
  outer Fluids.Refrigerant fluid "The cycle's fluid";
  parameter Units.Time travel(min=0) = 5 "Time that the slide needs";
  input Units.Ratio command "0 draws from a and delivers to b, and 1 does the opposite" annotation (Dialog);
  Port suction "To the compressor" annotation (Placement(transformation(extent={{-60,90},{-40,110}})));
  Port discharge "From the compressor" annotation (Placement(transformation(extent={{40,90},{60,110}})));
  Port a "To the usual evaporator" annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Port b "To the usual condenser" annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  output Units.Ratio reversed(start=0, fixed=true, nominal=1) "Position of the slide";
  Fluids.State at_a(p=a.p, h=a.h) "What would be drawn from a";
  Fluids.State at_b(p=b.p, h=b.h) "What would be drawn from b";
  Units.Ratio from_a = (1 - reversed)*max(at_a.drawable, 1e-6) "Weight of a in the suction";
  Units.Ratio from_b = reversed*max(at_b.drawable, 1e-6) "Weight of b in the suction";
  Units.Ratio drawn = max(from_b, 0)/(max(from_a, 0) + max(from_b, 0)) "Share of the suction that comes from b";
equation
  travel*der(reversed) = max(min(5*(command - reversed), 1), -1);
  suction.p = (1 - reversed)*a.p + reversed*b.p;
  suction.h = (1 - drawn)*a.h + drawn*b.h;
  discharge.p = (1 - reversed)*b.p + reversed*a.p;
  discharge.h = (1 - reversed)*b.h + reversed*a.h;
  a.m_flow = -(1 - drawn)*suction.m_flow - reversed*discharge.m_flow;
  b.m_flow = -drawn*suction.m_flow - (1 - reversed)*discharge.m_flow;
  a.H_flow = -(1 - drawn)*suction.m_flow*a.h - reversed*discharge.H_flow;
  b.H_flow = -drawn*suction.m_flow*b.h - (1 - reversed)*discharge.H_flow;
  annotation (Icon(graphics={Rectangle(extent={{-90,-40},{90,90}}), Line(points={{-90,0},{-50,0},{-50,90}}),
    Line(points={{90,0},{50,0},{50,90}})}), Documentation(info="<html><p>It loses neither pressure nor heat, and does not
leak. While the slide travels, the compressor sees a mixture of both sides. It draws nothing from a side that has been
pumped down to the end of the fluid's range. Connect <code>a</code> and <code>b</code> to vessels,
and the other two ports to a compressor.</p></html>"));
end ReversingValve;
