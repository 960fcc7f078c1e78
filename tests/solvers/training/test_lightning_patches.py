"""Each patch still finds what it changes. One that fails here has become idle in a new release."""

import signal

from lightning.pytorch import Callback

import rieszflow as rf

SCHEME = rf.Backward(training={"iterations": 1, "first_iterations": 1})


def test_lightning_takes_no_signal():
    handlers = []

    class Look(Callback):
        def on_train_start(self, trainer, module):
            handlers.append(signal.getsignal(signal.SIGTERM))

    rf.flow(None, SCHEME, 5, tau=0.05, t_end=0.05, callbacks=[Look()])
    assert handlers == [signal.getsignal(signal.SIGTERM)]
