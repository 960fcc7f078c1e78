from . import exact, extend, kernels, measures
from .api import flow, load, resume, select
from .best_points.minimize import Minimize
from .best_points.select import Select
from .core.errors import DerivativeError, DivergenceError, InputError, RieszflowError
from .core.kernels import Riesz, RieszL1
from .core.schedules import Adaptive, Constant, Growing, Piecewise
from .domains.box import Box
from .domains.curve import Curve
from .domains.mesh import Mesh
from .domains.sphere import Sphere
from .engine.controller import StepController
from .functionals.base import WeightedSum
from .functionals.branching import Branching
from .functionals.custom import PairEnergy, Potential
from .functionals.energy import Energy
from .functionals.kernel_energies import Attraction, Barycenter, Discrepancy, Interaction
from .functionals.sinkhorn import Sinkhorn
from .images.conv import Conv
from .pairsums.discrepancy import mmd2
from .pairsums.sinkhorn import sinkhorn
from .runs.results import FlowResult
from .samplers.scheme import Generative
from .schemes.backward import Backward
from .schemes.backward_step import BackwardStep
from .schemes.forward import Forward
from .schemes.forward_step import ForwardStep
from .schemes.particle import Particle
