within Refrigeration.Components;
model LaggingSensor "A thermometer with a first-order lag"
  parameter Units.Time lag "Time constant";
  input Units.Temperature T "Temperature of the fluid";
  output Units.Temperature reading(start=280, fixed=false) "Temperature of the sensor";
initial equation
  reading = T;
equation
  lag*der(reading) = T - reading;
  annotation (Documentation(info="<html><p>It starts at the fluid's temperature.</p></html>"));
end LaggingSensor;
