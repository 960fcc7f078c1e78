defaults:
  - override /init@_global_.init: gaussian

_target_: rieszflow.measures.TableTarget
standardize: auto  # where the columns' spreads differ widely; or true, false
within_range: null  # stay within each column's range; null: unless init or functional is changed
nearest_rows: false
path: null
columns: null  # names, or positions from 0; null takes those of numbers, and all takes whole rows
weight: null  # a column of weights
given: null  # the columns that are observed, for scheme=generative
stratify: null  # the columns whose levels keep their shares, for scheme=select
drop_bad_rows: false
# null detects these.
header: null
skip_rows: 0
delimiter: null  # comma, semicolon, tab, pipe, whitespace
decimal: null  # point, comma
encoding: null
sheet: null  # of an xlsx file
key: null  # of an npz file
