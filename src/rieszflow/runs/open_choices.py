"""The groups whose default follows from the other groups. A run stores what was chosen."""

from collections.abc import Container

from rieszflow.base.kernels import Kernel
from rieszflow.problem.functionals.base import Functional, leading_kernel
from rieszflow.problem.functionals.internal import is_noise
from rieszflow.problem.functionals.kernel_energies import Discrepancy
from rieszflow.problem.starts import Dirac, Diracs, Gaussian
from rieszflow.runs.config_objects import (
    Config,
    build_network,
    build_schedule,
    build_trainer,
    built,
    construct,
)
from rieszflow.runs.purposes import purpose_of
from rieszflow.solvers.flow.stepping import default_schedule
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.schedules import Growing
from rieszflow.solvers.schemes.backward import Backward
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.particle import Particle
from rieszflow.solvers.training.settings import Training


def open_choices(config: Config, named: Container[str]) -> Config:
    """Objects for a `schedule` of `auto`, and for a `functional` or `init` that is not `named`.

    Likewise for the `scheme`, if it is not the backward one.
    """
    keys = "scheme", "target", "functional", "kernel", "init", "domain"
    scheme, target, functional, kernel, init, domain = (built(config[key], key) for key in keys)
    if not all(map(isinstance, (scheme, functional, kernel), (Scheme, Functional, Kernel))):
        return {}  # Checking the settings will say what is wrong.
    chosen: Config = {}
    if "scheme" not in named and is_noise(functional) and not _asks_for_networks(config, scheme):
        chosen["scheme"] = scheme = Particle()
    if isinstance(config["schedule"], dict | None) and "_target_" not in (config["schedule"] or ()):
        usual = default_schedule(scheme, config["tau"], config["t_end"], bool(target or domain))
        if getattr(domain, "links_particles", False) and not config["tau"]:
            usual = Growing()
        chosen["schedule"] = build_schedule(config["schedule"]) or usual
    if "functional" not in named and functional == Discrepancy():
        network = build_network(config["network"])
        if own := purpose_of(scheme).default_functional(scheme, target, kernel, network):
            chosen["functional"] = own
    keeps_atoms = leading_kernel(functional, kernel).is_smooth and functional.only_kernel_repels()
    if "init" not in named and keeps_atoms and isinstance(init, Dirac | Diracs) and init.is_open:
        chosen["init"] = Gaussian()
    return chosen


def _asks_for_networks(config: Config, scheme: Scheme) -> bool:
    training = construct(Training, built(config["training"], "training"), "training")
    return bool(
        (scheme, build_network(config["network"]), training) != (Backward(), Auto(), Training())
        or build_trainer(config).lightning_options or config["callbacks"] or config["keep_networks"]
    )  # fmt: skip
