"""A commissioned rig of the shipped family, made once for all tests."""

from filelock import FileLock

from tests import commands

STEPS = (
    ["cosim", "init", "--draw", "3", "--controller", "map_pid", "--out", "rig.yaml"],
    ["cosim", "calibrate", "rig.yaml"],
)


def commissioned(tmp_path_factory):
    """Return the folder of rig.yaml and rig_calibrated.yaml."""
    folder = commands.for_all_workers(tmp_path_factory) / "commissioned"
    folder.mkdir(exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "rig_calibrated.yaml").exists():
            for step in STEPS:
                commands.finish(commands.start(*step, cwd=folder))
    return folder
