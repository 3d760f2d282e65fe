from . import gym as gym
from .api.catalogue import list_scenarios as list_scenarios
from .api.check import check as check
from .api.convert import convert as convert
from .api.run import run as run
from .api.serve import serve as serve
from .deploy.deployment import deploy_controller as deploy_controller
from .deploy.learned import learned as learned
from .errors import InputError as InputError
from .errors import RunError as RunError
from .export.export_fmu import export_fmu as export_fmu
from .master.stepping.simulation import Simulation as Simulation
from .refrigeration.commissioning.calibrate import calibrate as calibrate
from .refrigeration.commissioning.init import init as init
from .refrigeration.replay.replay import replay as replay
from .results.response import Response as Response
from .results.result import Result as Result
from .results.result import load_result as load_result
from .results.written import Written as Written
from .scenario.model import schema as schema
from .slaves.inspection import inspect as inspect
from .studies.compare import compare as compare
from .studies.response.study import response as response
from .studies.sweep import sweep as sweep
from .studies.tune import tune as tune
from .studies.verify import verify as verify

__version__: str
