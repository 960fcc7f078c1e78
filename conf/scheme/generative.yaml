_target_: rieszflow.Generative
components: null  # of the mixture that the flow starts from
embedding: null  # your own network for the condition, as a node with a _target_
