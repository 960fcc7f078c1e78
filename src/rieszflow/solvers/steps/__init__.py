"""One step of a neural scheme, as a LightningModule whose loss is the paper's objective."""
