_target_: rieszflow.Generative
components: null  # of the mixture that the flow starts from
embedding: null  # your own network for the condition, as a node with a _target_
trees: null  # whether trees draw a table's columns; null decides from the table
rules: true  # new rows keep the orders, sums and fixed columns that all rows keep
