description: The paper's experiment, with the controller, the gate and the learner in Python.
extends: paper_experiment

slaves:  # the classes hold their own settings, so the parameters of the built-in slaves are dropped
  controller: {type: "slaves:Controller", parameters: null}
  gate:       {type: "slaves:Gate"}
  learner:    {type: "slaves:Learner", parameters: null}
