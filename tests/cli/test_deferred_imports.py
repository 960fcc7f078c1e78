import sys

from tests.processes import finish, start

SCRIPT = """
import sys
from rieszflow.cli.deferred_imports import defer_unused_packages
defer_unused_packages()
import torch, rieszflow as rf
from torch import distributed as dist, nn
rf.flow(None, rf.Backward(training={"first_iterations": 2}), 9, t_end=0.05)
dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
nn.parallel.DistributedDataParallel(nn.Linear(1, 1))(torch.ones(1)).backward()
tools = torch._dynamo.utils
print({"torchvision", "torch._dynamo.eval_frame", "triton"} & set(sys.modules))
from lightning.pytorch.utilities.model_summary import model_summary
with model_summary.FlopCounterMode(display=False) as counter:
    torch.ones(2, 3) @ torch.ones(3, 4)
print(counter.get_total_flops())
import torchmetrics
assert tools.counters is torch._dynamo.utils.counters
assert tools.get_optimize_ddp_mode() == torch._dynamo.utils.get_optimize_ddp_mode()
from torch._dynamo.eval_frame import OptimizedModule
compiled = torch.compile(nn.ReLU(), backend="eager")
print(torchmetrics.MeanMetric()(3.0), compiled(torch.ones(())), type(compiled) is OptimizedModule)
"""


def test_a_flow_trains_without_the_deferred_packages_which_still_work():
    out = finish(start(SCRIPT, command=[sys.executable, "-c"]))
    assert out.split() == ["set()", "48", "tensor(3.)", "tensor(1.)", "True"]
