# The same evaporator with a valve that lags by 0.3 s, and a controller that makes up for it.
extends: evaporator.yaml

slaves:
  plant: {fmu: SlowValveEvaporator}
  controller:
    parameters: {valve_lag: 0.3 s, valve_response: 0.05 s, observer: 3 1/s, k_R: 3 1/s, k_I: 0.01}
