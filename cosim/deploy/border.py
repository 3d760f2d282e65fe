"""What lies in the loop beside the deployed slaves. Only the machine may, or the C would not be what was tested."""

from cosim.deploy.selection import Selection, is_block
from cosim.errors import InputError
from cosim.master.planning.graph import Graph
from cosim.shell import command_line


def _in_the_loop(selection: Selection) -> tuple[list[str], list[str]]:
    """Return the slaves that make up the machine, and those that may be a part of its control."""
    plan, ours = selection.plan, set(selection.slaves)
    slaves, paths = plan.wiring.slaves, plan.paths
    loop = paths.graph.downstream(ours) & paths.graph.upstream(ours | paths.plants)
    commanding = {
        str(c.source.owner)
        for c in selection.connections
        if c.source.owner and c.target.name == f"{c.target.owner}.{slaves[str(c.target.owner)].obeys}"
    }
    beside = (loop | commanding) - ours - set(plan.bypassed)
    others, behind = [name for name in slaves if name in beside], beside - commanding
    outside = Graph((a, b) for a, b in paths.edges if b in behind)
    driven = outside.downstream(b for a, b in paths.commands if a in ours and b in behind)
    foreign = {name for name in behind if slaves[name].is_plant}

    def is_machine(name: str) -> bool:
        slave, spec = slaves[name], plan.scenario.slaves[name]
        if name in foreign and (name == "plant" or len(foreign) == 1 or slave.paced):
            return True
        is_class = ":" in str(spec.type)
        return name in driven and not is_class and not is_block(slave) and name not in selection.control

    return [name for name in others if is_machine(name)], [name for name in others if not is_machine(name)]


def checked_border(selection: Selection, is_chosen: bool) -> list[str]:
    """Return what there is to tell. Unless the user chose the slaves, refuse if a part of the control is left out."""
    plan, (machine, left_out) = selection.plan, _in_the_loop(selection)
    listed = ", ".join(f"'{name}'" for name in left_out)
    if not is_chosen and plan.bypassed and not plan.paths.acting & selection.slaves.keys():
        others = [f"'{name}'" for name in sorted(plan.paths.plants - {"plant"})]
        raise InputError(
            f"'{plan.bypassed[0]}' is bypassed, and no built-in controller has the plant. "
            f"{', '.join(others) or 'What takes its place'} cannot become C. Deploy a scenario with a built-in one."
        )
    if left_out and not is_chosen:
        options = command_line(word for name in selection.slaves for word in ("--slave", name))
        raise InputError(
            f"the C would lack {listed}, between the sensors and the actuator. Only built-in slaves can become C. "
            f"If that is a part of the machine, or you will write it yourself, give {options}. "
            "Add a --slave for each built-in block that belongs in the C."
        )
    for c in selection.connections:
        if c.source.owner in plan.bypassed and not is_chosen:
            message = f"'{c.source.owner}' is bypassed, and so is not deployed. Give another source."
            raise plan.document.error(("connect", c.target.name), message)
    told = []
    if left_out:
        told.append(f"The C lacks {listed}. Your program has to do that work, unless the machine does.")
    if len(parts := [name for name in machine if plan.wiring.slaves[name].is_plant]) > 1:
        told.append(f"The C leaves out {', '.join(parts)}, which are taken to be the machine.")
    if plan.bypassed:
        told.append(f"The C leaves out what is bypassed: {', '.join(plan.bypassed)}.")
    return told
