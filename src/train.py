"""`python -m src.train`, for a checkout."""

from rieszflow.cli.train import main

if __name__ == "__main__":
    main()
