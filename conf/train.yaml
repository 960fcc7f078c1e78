defaults:
  - _self_
  - scheme: auto
  - kernel: riesz
  - functional: mmd
  - schedule: auto
  - network: auto
  - init: diracs
  - target: smiley
  - domain: none
  - trainer: auto
  - logger: wandb
  - callbacks: none
  - experiment: none
  - recipe: fast
  - optional recipe/by_target: ${recipe}/${target}
  - optional recipe/by_experiment: ${recipe}/${experiment}
  - override hydra/job_logging: none

# null means: derive it from the data.
r: 1.0
tau: null  # null sizes each step by its error
t_end: null
save_at: null  # times on which steps end, such as [0.1,1,10]
n_particles: null
dim: null
seed: 0
resume: null
trust: false  # with resume: import the code outside rieszflow that the run names
keep_networks: null
progress: true

training:
  iterations: null  # optimiser updates a step
  first_iterations: null  # for a step that starts at atoms, and for the first_steps first ones
  first_steps: 0
  # Setting one of the following selects a deep network, and Adam in place of L-BFGS.
  batch_size: null
  learning_rate: null
  decay: true
  optimizer: null  # adam, any other of torch.optim, or the path of a class
  optimizer_options: {}  # such as +training.optimizer_options.weight_decay=0.01

trainer:
  precision: 32-true  # bf16-mixed, 16-mixed
  gradient_clip_val: null
  gradient_clip_algorithm: norm  # or value
  profiler: null  # simple, advanced, pytorch
  log_every_n_steps: null  # updates; 10, or 1 with callbacks

sums:
  method: auto  # exact, fast, sliced, fused, blocked, keops
  n_slices: null
  tolerance: null  # of the gradient of fast sums

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweep_${now:%Y-%m-%d_%H-%M-%S_%f}
  # The job writes config.yaml itself, once it knows that the folder holds no older run.
  output_subdir: null
  job:
    name: rieszflow
    chdir: false
  # Of all libraries, only Hydra may announce things: the jobs of a sweep.
  hydra_logging:
    root:
      level: WARNING
    loggers:
      hydra:
        level: INFO
      hydra_plugins:
        level: INFO
  callbacks:
    compare:
      _target_: rieszflow.cli.train.CompareSweep
  help:
    template: |
      rieszflow-train [-m] [group=choice ...] [key=value ...]

      Runs a Wasserstein gradient flow and writes it to outputs/. Open report.html there.

      Follow a flow, as in the paper, or sweep its settings:
        rieszflow-train scheme=backward target=mnist
        rieszflow-train -m experiment=interaction r=0.5,1,1.5 tau=0.05,0.1
        rieszflow-train kernel=laplace schedule.tolerance=0.003 t_end=10

      Find the best points or real rows for a table, a picture or a shape:
        rieszflow-train target=file target.path=example:wine n_particles=20 scheme=select
        rieszflow-train target=image target.path=example:portrait n_particles=50000 scheme=minimize
        rieszflow-train domain=sphere n_particles=1000 scheme=minimize

      Train a sampler, and then draw from it with rieszflow-sample:
        rieszflow-train experiment=mnist_generate
        rieszflow-train target=file target.path=example:iris 'target.given=[4]' scheme=generative

      Go on with a run that was stopped:
        rieszflow-train resume=outputs/<run>

      == Groups ==
      $APP_CONFIG_GROUPS
      == Keys (null is derived from the data) ==
      $CONFIG
