"""Which exact flow a run has, if any."""

from rieszflow.runs.references.base import Reference
from rieszflow.runs.references.diffusions import diffusion_reference
from rieszflow.runs.references.kernel_flows import kernel_reference
from rieszflow.solvers.flow.spec import FlowSpec


def reference_for(spec: FlowSpec) -> Reference | None:
    if spec.energy.region or not spec.scheme.follows_flow:
        return None  # The known flows have no domain.
    return diffusion_reference(spec) if spec.energy.diffuses else kernel_reference(spec)
