_target_: rieszflow.Curve
length: null  # at most; a picture's longer side is 2
