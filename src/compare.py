"""`python -m src.compare`, for a checkout."""

from rieszflow.cli.compare import main

if __name__ == "__main__":
    main()
