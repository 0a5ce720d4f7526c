"""`python -m femsteady` is the `femsteady` command."""

from femsteady.cli import main

if __name__ == "__main__":
    main()
