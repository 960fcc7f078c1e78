_target_: rieszflow.Growing
factor: null
largest: null
