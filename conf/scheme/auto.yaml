# particle if F has an entropy and nothing asks for a network, and else backward.
defaults:
  - backward
