within Refrigeration.Components;
model HiddenHeatTransfer "The heat-transfer value that the learner has to find"
  parameter Units.Rate foulingRate "Growth of the thermal resistance, relative to the clean one";
  input Units.Frequency speed "Compressor speed";
  input Units.SpecificEnthalpy dh_SH "Superheat";
  output Units.Ratio alpha "Heat-transfer coefficient, relative to the nominal one";
protected
  Real y2 "Superheat in kJ/kg";
equation
  y2 = dh_SH/1000;
  alpha = (speed/50)^0.6*(1.25 - 0.3*tanh((y2 - 2)/12) - 0.004*y2)/(1 + foulingRate*time);
  annotation (Documentation(info="<html><p>It rises with the speed and falls with the superheat. The law is this
project's own; it was not measured on a rig.</p></html>"));
end HiddenHeatTransfer;
