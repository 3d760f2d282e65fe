within Refrigeration.Rigs;
model Evaporator "The paper's evaporator, with an ideal valve"
  extends PartialLumpedRig;
equation
  opening = u_E;
  annotation (Documentation(info="<html><p>The plant that the partial IOL controller mirrors, except for the
heat-transfer value.</p></html>"));
end Evaporator;
