"""Superheat control that learns in service, and co-simulation of any FMUs, described by a scenario.

Each command of `cosim` is a function here. A first session:

    import cosim
    scenario = cosim.init("Machine", "machine.yaml", draw=3)   # or your own FMU, device or log
    result = cosim.run(scenario)
    result.metrics                                             # a DataFrame, with a row for each phase
    result.plot()

Names load on first use, so that importing this takes no time.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("gym")  # it needs an extra
