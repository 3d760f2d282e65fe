within Refrigeration.Components;
model ReversingValve "A four-way valve, which swaps the two exchangers at the compressor"
  parameter Units.Time travel(min=0) = 5 "Time that the slide needs";
  input Units.Ratio command "0 draws from a and delivers to b, and 1 does the opposite" annotation (Dialog);
  Port suction "To the compressor" annotation (Placement(transformation(extent={{-60,90},{-40,110}})));
  Port discharge "From the compressor" annotation (Placement(transformation(extent={{40,90},{60,110}})));
  Port a "To the usual evaporator" annotation (Placement(transformation(extent={{-110,-10},{-90,10}})));
  Port b "To the usual condenser" annotation (Placement(transformation(extent={{90,-10},{110,10}})));
  output Units.Ratio reversed(start=0, fixed=true, nominal=1) "Position of the slide";
equation
  travel*der(reversed) = max(min(5*(command - reversed), 1), -1);
  suction.p = (1 - reversed)*a.p + reversed*b.p;
  suction.h = (1 - reversed)*a.h + reversed*b.h;
  discharge.p = (1 - reversed)*b.p + reversed*a.p;
  discharge.h = (1 - reversed)*b.h + reversed*a.h;
  a.m_flow = -(1 - reversed)*suction.m_flow - reversed*discharge.m_flow;
  b.m_flow = -reversed*suction.m_flow - (1 - reversed)*discharge.m_flow;
  a.H_flow = -(1 - reversed)*suction.m_flow*a.h - reversed*discharge.H_flow;
  b.H_flow = -reversed*suction.m_flow*b.h - (1 - reversed)*discharge.H_flow;
  annotation (Icon(graphics={Rectangle(extent={{-90,-40},{90,90}}), Line(points={{-90,0},{-50,0},{-50,90}}),
    Line(points={{90,0},{50,0},{50,90}})}), Documentation(info="<html><p>It loses neither pressure nor heat, and does not
leak. While the slide travels, the compressor sees a mixture of both sides. Connect <code>a</code> and <code>b</code> to
vessels, and the other two ports to a compressor.</p></html>"));
end ReversingValve;
