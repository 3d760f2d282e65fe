within Refrigeration.Fluids;
partial package PartialFluid "A refrigerant's properties, as functions of the saturation temperature"
  constant Real c_p_sat[9] "Coefficients of p_sat";
  constant Real c_h_l[9] "Coefficients of h_l";
  constant Real c_h_v[9] "Coefficients of h_v";
  constant Real c_rho_l[9] "Coefficients of rho_l";
  constant Real c_rho_v[9] "Coefficients of rho_v";
  constant Real c_cp_v[9] "Coefficients of cp_v";

  function p_sat "Saturation pressure"
    input Units.Temperature T "Saturation temperature";
    output Units.Pressure y "Value";
  algorithm
    y := polynomial(c_p_sat, T);
  end p_sat;

  function p_sat_slope "Derivative of p_sat, per kelvin"
    input Units.Temperature T "Saturation temperature";
    output Real y "Value";
  algorithm
    y := polynomialSlope(c_p_sat, T);
  end p_sat_slope;

  function h_l "Enthalpy of saturated liquid"
    input Units.Temperature T "Saturation temperature";
    output Units.SpecificEnthalpy y "Value";
  algorithm
    y := polynomial(c_h_l, T);
  end h_l;

  function h_l_slope "Derivative of h_l, per kelvin"
    input Units.Temperature T "Saturation temperature";
    output Real y "Value";
  algorithm
    y := polynomialSlope(c_h_l, T);
  end h_l_slope;

  function h_v "Enthalpy of saturated vapour"
    input Units.Temperature T "Saturation temperature";
    output Units.SpecificEnthalpy y "Value";
  algorithm
    y := polynomial(c_h_v, T);
  end h_v;

  function h_v_slope "Derivative of h_v, per kelvin"
    input Units.Temperature T "Saturation temperature";
    output Real y "Value";
  algorithm
    y := polynomialSlope(c_h_v, T);
  end h_v_slope;

  function rho_l "Density of saturated liquid"
    input Units.Temperature T "Saturation temperature";
    output Units.Density y "Value";
  algorithm
    y := polynomial(c_rho_l, T);
  end rho_l;

  function rho_l_slope "Derivative of rho_l, per kelvin"
    input Units.Temperature T "Saturation temperature";
    output Real y "Value";
  algorithm
    y := polynomialSlope(c_rho_l, T);
  end rho_l_slope;

  function rho_v "Density of saturated vapour"
    input Units.Temperature T "Saturation temperature";
    output Units.Density y "Value";
  algorithm
    y := polynomial(c_rho_v, T);
  end rho_v;

  function rho_v_slope "Derivative of rho_v, per kelvin"
    input Units.Temperature T "Saturation temperature";
    output Real y "Value";
  algorithm
    y := polynomialSlope(c_rho_v, T);
  end rho_v_slope;

  function cp_v "Heat capacity of slightly superheated vapour"
    input Units.Temperature T "Saturation temperature";
    output Units.SpecificHeatCapacity y "Value";
  algorithm
    y := polynomial(c_cp_v, T);
  end cp_v;
  annotation (Documentation(info="<html><p>Valid from 243 to 303 K. A fluid sets the coefficients.</p></html>"));
end PartialFluid;
