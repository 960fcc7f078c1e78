# wandb sweep conf/wandb_sweep.yaml, and then wandb agent with the id that it prints.
method: grid
metric:
  name: radial_error_limit
  goal: minimize
parameters:
  r:
    values: [0.5, 1.0, 1.5]
  tau:
    values: [0.05, 0.1]
command:
  - ${interpreter}
  - -m
  - rieszflow.cli.train
  - experiment=interaction
  - ${args_no_hyphens}  # Hydra takes tau=0.1, where the agent would write --tau=0.1.
