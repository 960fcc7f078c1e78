# One feature for each particle, so that training moves free particles.
_target_: rieszflow.Local
