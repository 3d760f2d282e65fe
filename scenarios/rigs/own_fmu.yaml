# The working day and the bad days for an FMU of which only the ports are known. A scenario connects the slave `witness` to the
# sensors, and `scored.truth` to the true superheat if there is one.
version: 1
extends: [day.yaml, evidence.yaml]

slaves:
  witness: {type: witness}
  scored:  {type: scored}

connect:
  scored.measured: witness.dT_SH
  scored.seems_running: protection.running
  scored.seems_settled: protection.settled

metrics:
  error:
    {signal: scored.with_bias, when: scored.running,
     description: "RMS error of `scored.truth`, or else of what healthy sensors read, whenever the compressor runs and no defrost does."}
  settled_error: {signal: scored.with_bias, when: scored.settled}
  bias:
    {kind: mean, signal: scored.bias,
     description: "How far the sensors read above `scored.truth`, or 0 without it. The errors leave out up to 2 K. Beyond that, check the fluid and the units."}

plot:
  - [seeker.dT_d, scored.with_bias]
  - [speed.u_C]
  - [protection.u_E, learner.value]
  - [controller.k_p]

variants:
  healthy:
    require: &judged {dry: &flood {signal: scored.superheat, when: scored.running}, dries_out: *flood}
  stuck_valve: {require: *judged}
  tripped_compressor:  # the controller may not know that it stands, so floods count from its restart, at the phase's end
    faults: {compressor: {from: 335 min}}
    require: {dry: *flood, dries_out: {<<: *flood, phases: [recovery]}}
  clogged_valve:
    faults: {dirt: {at: plant.u_E, kind: gain, value: 0.55}}
    require: *judged
  dirty_filter:  # it lasts, so that a fixed opening cannot pass on a machine whose load never changes
    extends: bad_days.yaml
    faults: {dirt: {at: plant.u_E, kind: gain, value: 0.85, from: 5 h}}
    require: *judged
  fouled_coil: null
  lost_thermometer: {require: *judged}
  drifting_thermometer: {require: *judged}
  frozen_manometer: {require: *judged}
