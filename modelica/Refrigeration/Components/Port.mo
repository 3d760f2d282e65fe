within Refrigeration.Components;
connector Port "Where refrigerant passes from one component to the next"
  Units.Pressure p "Pressure";
  Units.SpecificEnthalpy h "Enthalpy of what the vessel gives, should refrigerant leave it here";
  flow Units.MassFlowRate m_flow "Mass that enters the component";
  flow Units.HeatFlowRate H_flow "Enthalpy that enters the component";
  annotation (Icon(graphics={Ellipse(extent={{-100,-100},{100,100}}, fillColor={0,127,255},
    fillPattern=FillPattern.Solid)}), Documentation(info="<html><p>A vessel, such as an <code>Exchanger</code>, sets
<code>p</code> and <code>h</code>. A <code>Throttle</code> or a <code>HermeticCompressor</code> sets the two flows. So each
junction joins one vessel to any number of those. Since both flows sum to zero there, no arrangement can lose mass or
energy, and none needs an equation to be solved by iteration.</p></html>"));
end Port;
