accelerator: gpu
devices: null  # every GPU of a node
num_nodes: 1
timeout: 600  # seconds that a rank waits for the others
