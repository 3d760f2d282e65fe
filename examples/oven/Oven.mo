model Oven "A heating rod warms a chamber, which loses heat to the room"
  parameter Real C(unit="J/K") = 2000 "Heat capacity of the chamber";
  parameter Real tau(unit="s") = 60 "Lag of the rod";
  parameter Real T_start(unit="degC") = 20;
  input Real power(unit="W", start=0, min=0, max=1000);
  input Real G(unit="W/K", start=3) "Conductance to the room";
  output Real T(unit="degC", start=T_start, fixed=true);
  Real heat(unit="W", start=0, fixed=true);
equation
  tau*der(heat) = power - heat;
  C*der(T) = heat - G*(T - 20);
end Oven;
