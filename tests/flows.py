import rieszflow as rf


def moved(functional, x, scheme, target=None, **options):
    """The last particles of a flow, without a run's metrics and its judgement of the result."""
    return rf.StepController(rf.Energy(functional, target), x, scheme, **options).run().particles
