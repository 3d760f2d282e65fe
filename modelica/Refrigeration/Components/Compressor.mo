within Refrigeration.Components;
model Compressor "A displacement compressor"
  parameter Units.Volume V_disp "Displacement per revolution";
  input Units.Ratio eta_V "Volumetric efficiency";
  input Units.Frequency speed "Revolutions per second";
  input Units.Density rho_in "Density at the suction port";
  output Units.MassFlowRate m_flow "Mass flow";
equation
  m_flow = V_disp*rho_in*speed*eta_V;
  annotation (Documentation(info="<html><p>The speed acts without delay.</p></html>"));
end Compressor;
