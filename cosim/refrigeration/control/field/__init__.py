"""The controller for machines in service. Each slave is a header, and its ports are in the module of that name.

speed          which speed the compressor really has
feed_forward   the opening that physics asks for (valve_law.h), what RGPm has learned beyond that, and the watches
               over the machine's health (health.h)
self_tuning    the feedback: sensing.h, identifier.h, design.h, pid.h, hunting.h, retreat.h and supervisor.h
seek           the lowest stable superheat
protection     what overrules all of these
pulse          the pulses of a solenoid valve
stepper        the steps of a motor valve, and its homing

trial.h keeps what adapts on trial, and alarms.py has the words for the supervisor's modes and alarms.
"""
