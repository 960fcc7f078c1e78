project: null  # null is WANDB_PROJECT, or else rieszflow
entity: null
group: null  # in a sweep, the name of its folder
name: null
tags: []
mode: auto  # as wandb is set, and offline without a key; or online, offline
artifact: false  # true logs the result, for rieszflow.load
