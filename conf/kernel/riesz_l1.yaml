_target_: rieszflow.RieszL1
r: ${r}
