"""The schemes by their names."""

from collections.abc import Callable, Mapping

from rieszflow.base.errors import SettingError
from rieszflow.solvers.schemes.backward import Backward
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.forward import Forward
from rieszflow.solvers.schemes.minimize import Minimize
from rieszflow.solvers.schemes.particle import Particle

SCHEMES: Mapping[str, type[Scheme]] = {
    "backward": Backward,
    "forward": Forward,
    "particle": Particle,
    "minimize": Minimize,
}


def named_scheme(
    scheme: str | Scheme, known: Mapping[str, Callable[..., Scheme]] = SCHEMES
) -> Scheme:
    if not isinstance(scheme, str):
        return scheme
    if scheme not in known:
        raise SettingError("scheme", f"={scheme!r} is not allowed: choose {', '.join(known)}.")
    return known[scheme]()
