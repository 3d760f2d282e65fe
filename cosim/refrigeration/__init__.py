"""All that knows what an evaporator is. The toolkit finds it through `APPLICATION`, by an entry point."""

from cosim.refrigeration.figures.signals import LABELS, MAP_LABELS, SPELLS
from cosim.registry import Application, Drawing

LOG_MODEL = "log_model"
APPLICATION = Application(
    slaves={
        "events": f"{__name__}.scoring.events:Events",
        "fair_pi": f"{__name__}.control.fair_pi:FairPi",
        "feed_forward": f"{__name__}.control.field.feed_forward:FeedForward",
        LOG_MODEL: f"{__name__}.simulated.log_model:LogModel",
        "map_pid": f"{__name__}.control.map_pid:MapPid",
        "motor": f"{__name__}.simulated.motor:Motor",
        "partial_iol": f"{__name__}.control.paper.iol:PartialIol",
        "protection": f"{__name__}.control.field.protection:Protection",
        "pulse": f"{__name__}.control.field.pulse:Pulse",
        "rgpm": f"{__name__}.control.paper.learner:Learner",
        "rgpm_joint": f"{__name__}.control.paper.joint_learner:JointLearner",
        "scored": f"{__name__}.scoring.scored:Scored",
        "seek": f"{__name__}.control.field.seek:Seek",
        "self_tuning": f"{__name__}.control.field.self_tuning:SelfTuning",
        "setpoint": f"{__name__}.control.setpoint:Setpoint",
        "speed": f"{__name__}.control.field.speed:Speed",
        "stepper": f"{__name__}.control.field.stepper:Stepper",
        "superheat": f"{__name__}.control.superheat:Superheat",
        "witness": f"{__name__}.scoring.witness:Witness",
    },
    stand_ins=[LOG_MODEL],
    plants=["Evaporator", "FieldRig", "HeatPump", "Machine", "PropaneRig", "SlowValveEvaporator"],
    retired=["FieldRig"],
    families={"FieldRig": f"{__name__}.family:rig_parameters", "Machine": f"{__name__}.family:machine_parameters"},
    libraries=["CoolProp"],
    rewrite=f"{__name__}.second_units:with_second_units",
    labels=LABELS,
    spells=SPELLS,
    extra_signals=f"{__name__}.figures.signals:extra_signals",
    figures={"cycle.png": Drawing("The cycle", f"{__name__}.figures.cycle:cycle_figure")},
    map_labels=MAP_LABELS,
    map_figure=f"{__name__}.figures.openings:openings_figure",
)
