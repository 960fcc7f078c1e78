accelerator: cpu
devices: 2
num_nodes: 1
timeout: 600  # seconds that a rank waits for the others
