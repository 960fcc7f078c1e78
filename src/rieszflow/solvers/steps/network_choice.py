"""Which network a step trains."""

from rieszflow.base.errors import InputError
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.networks.base import Network
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.networks.local import Local
from rieszflow.solvers.networks.mlp import WIDTH, Mlp
from rieszflow.solvers.scales import Scales


def chosen_network(network: Network, energy: Energy, scales: Scales, needs_adam: bool) -> Network:
    """`auto` is the MLP for a flow of at most 128 images of more than 128 pixels, and else local.

    So few images are linearly independent, so its last layer can give each particle any move. A
    table's rows need not be. Keys that only Adam uses select the MLP too.
    """
    kind = energy.scene.kind
    if energy.diffuses:
        if needs_adam or not isinstance(network, Auto):
            raise InputError(
                "An internal energy needs an invertible network, and has its own: drop network, "
                "the precision and Adam's keys in training, or use scheme=particle."
            )
        return network
    if isinstance(network, Auto):
        is_exact = hasattr(kind, "image_shape") and scales.n_particles <= WIDTH < scales.dim
        network = Mlp() if needs_adam or is_exact else Local()
    if isinstance(network, Mlp) and (scales.has_goal or not energy.functional.only_kernel_repels()):
        return network.with_waves(scales.dim)
    if needs_adam and isinstance(network, Local):
        raise InputError(
            "L-BFGS trains network=local in 32 bits: drop the precision and Adam's keys in "
            "training, or use network=mlp."
        )
    return network.suited_to(kind)
