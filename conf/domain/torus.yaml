_target_: rieszflow.Torus
# A number, or a list with one a column, in which null leaves that column open.
# With neither, 0 and 2π, or a picture's edges.
low: null
high: null
