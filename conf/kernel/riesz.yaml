_target_: rieszflow.Riesz
r: ${r}
