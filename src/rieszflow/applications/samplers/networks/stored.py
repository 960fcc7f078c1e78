"""Makes a generator again from its stored form."""

from typing import Any

from rieszflow.applications.samplers.networks.generator import (
    LINEAR,
    Generator,
    Layout,
    UserNetworks,
)
from rieszflow.applications.samplers.networks.mixture_generator import MixtureGenerator
from rieszflow.applications.samplers.networks.noise_generator import NoiseGenerator
from rieszflow.applications.samplers.networks.tree_generator import TreeGenerator
from rieszflow.base.streams import seeded_globally

_STARTS: dict[str, type[Generator]] = {
    "mixture": MixtureGenerator,
    LINEAR: MixtureGenerator,
    "noise": NoiseGenerator,
    "trees": TreeGenerator,
}


def restored_generator(exported: dict[str, Any], own: UserNetworks) -> Generator:
    layout = Layout(**exported["layout"])
    with seeded_globally(0):
        generator = _STARTS[layout.start](layout, own)
    generator.load(exported)
    return generator.eval()
