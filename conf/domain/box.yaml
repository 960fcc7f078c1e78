_target_: rieszflow.Box
# A number, or a list with one a column. null is no bound; with neither, the target's ranges.
low: null
high: null
