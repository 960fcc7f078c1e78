"""`python -m src.sample`, for a checkout."""

from rieszflow.cli.sample import main

if __name__ == "__main__":
    main()
