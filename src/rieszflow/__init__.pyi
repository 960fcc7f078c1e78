from . import exact, extend, kernels, measures
from .api import flow, load, resume, select
from .applications.curves.curve import Curve
from .applications.globe import Sphere
from .applications.meshes.mesh import Mesh
from .applications.samplers.scheme import Generative
from .applications.selection.select import Select
from .base.errors import DerivativeError, DivergenceError, InputError, RieszflowError
from .base.kernels import Riesz, RieszL1
from .pairsums.discrepancy import mmd2
from .pairsums.sinkhorn import sinkhorn
from .problem.domains.box import Box
from .problem.domains.torus import Torus
from .problem.functionals.base import WeightedSum
from .problem.functionals.branching import Branching
from .problem.functionals.custom import PairEnergy, Potential
from .problem.functionals.energy import Energy
from .problem.functionals.internal import KL, Entropy, FreeEnergy, InternalEnergy, PorousMedium
from .problem.functionals.kernel_energies import Attraction, Barycenter, Discrepancy, Interaction
from .problem.functionals.kuramoto import Kuramoto
from .problem.functionals.sinkhorn import Sinkhorn
from .problem.functionals.whole_cloud import CloudEnergy, Drift
from .runs.results import FlowResult
from .solvers.flow.by_hand import StepController
from .solvers.networks.conv import Conv
from .solvers.networks.local import Local
from .solvers.schedules import Adaptive, Constant, Growing, Piecewise
from .solvers.schemes.backward import Backward
from .solvers.schemes.forward import Forward
from .solvers.schemes.minimize import Minimize
from .solvers.schemes.particle import Particle
from .solvers.steps.backward_step import BackwardStep
from .solvers.steps.forward_step import ForwardStep
