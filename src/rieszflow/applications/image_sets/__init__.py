"""Sets of images, such as MNIST, of which each image is one point."""
