"""The field controller's modes and alarms, in the order of `supervisor.h`, each with a sentence for people."""

MODES = {
    "control": "The PID has the valve.",
    "paused": "The compressor stands, or a defrost runs.",
    "blind": "A sensor is lost. The valve takes the opening that has proven itself.",
    "no_answer": "The valve has gone far, and the superheat has not followed. Nothing is learned.",
    "overruled": "A protection has the valve.",
    "listening": "The valve is held still, so that `seek` can listen for droplets.",
    "probing": "The identifier records how the superheat answers a small move.",
    "starting": "The first minute after a start or a defrost. At first the integral may only fall.",
}
ALARMS = {
    "no_answer": "The superheat does not answer the valve. Check that the valve moves and that the compressor runs.",
    "high_superheat": "The superheat stays too high. Check the charge, the filter drier and the valve.",
    "low_superheat": "The superheat stays too low, so liquid may reach the compressor. Check that the valve closes, "
    "and that the compressor and the fan run.",
    "lack_of_capacity": "The valve is fully open, and the evaporator still starves. Check the charge, the filter drier "
    "and the condensing pressure.",
    "sensor": "A sensor is lost, frozen or implausible. Check the thermometer, the pressure sensor and their wires.",
    "hunting": "The superheat keeps swinging widely. Check the thermometer's contact, the valve's backlash, and that "
    "the set-point is high enough. Calibrate a frozen controller again.",
    "set_up": "The readings do not fit a sound machine. Check the set-up: the refrigerant that is named, whether the "
    "pressure is gauge or absolute, and which sensor is which.",
    "taken_back": "What was learned or stored has been taken back, because it did not work, fits no machine, or came "
    "just before another alarm. Check any other alarm.",
    "unusual_opening": "The valve is told a far other opening than this machine usually needs. Check whether it "
    "sticks or is clogged, the charge, and the sensors.",
    "weak_evaporator": "The suction pressure has fallen suddenly, for no reason that is known. Check the coil for dirt "
    "or ice, and its fan or pump.",
    "drift": "The opening that the machine needs has drifted from when it was well. Check for a leak, a clogging "
    "filter or a worn valve. After a repair, set the learner's `well_for` to 0.",
    "setpoint_raised": "The machine flooded again and again at its set-point, so a higher superheat is held. Raise the "
    "set-point, or check that the thermometer does not read too high.",
}
