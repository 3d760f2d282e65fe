description: A whole heat pump works for twelve hours, and the field controller gets to know it with no calibration.
version: 1
extends: [rigs/field.yaml, rigs/working_day.yaml]

slaves:
  plant:     {fmu: Machine, tolerance: 1.0e-4}
  superheat: {parameters: {fluid: R290}}
  setpoint:  {parameters: {fluid: R290}}
  learner:   {parameters: {fluid: R290, opening: 0.45}}

connect:
  plant.EEV_opening: protection.u_E
  plant.compressor_speed: u_C
  plant.fan: fan
  plant.defrost: defrost
  speed.wanted: u_C
  superheat.p_evap: plant.p_suction
  superheat.T_out: plant.T_suction
  learner.p_cond: plant.p_discharge
  learner.fan: fan
  learner.defrost: defrost
  protection.defrost: defrost
  protection.p_evap: plant.p_suction
