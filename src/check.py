"""`python -m src.check`, for a checkout."""

from rieszflow.cli.check import main

if __name__ == "__main__":
    main()
