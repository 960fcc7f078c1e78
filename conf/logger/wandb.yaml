project: null  # null is WANDB_PROJECT, or else rieszflow
entity: null
group: null  # in a sweep, the name of its folder
name: null
tags: []
mode: auto  # as wandb is set, and offline without a key; or online, offline
data: false  # true also sends pictures and values of your own data
artifact: false  # true logs the result, for rieszflow.load
