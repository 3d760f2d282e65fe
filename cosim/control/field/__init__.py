"""The controller for machines in service. Each part is one header, and its ports are in the module of that name.

speed          which speed the compressor really has
feed_forward   the opening that physics asks for (valve_law.h), and what RGPm has learned beyond that
self_tuning    the feedback, with its sensing (sensing.h), identification (response.h) and watch (hunting.h)
seek           the lowest stable superheat
protection     what overrules all of these
pulse          the pulses of a solenoid valve
"""
