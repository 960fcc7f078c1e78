"""The sets that a flow can be confined to."""
