_target_: rieszflow.PorousMedium
m: 2.0
