"""The generative scheme's network: a mixture of Gaussians, each bent by one shared map."""
