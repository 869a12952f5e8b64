"""`python -m sv_pipeline` is the `sv-pipeline` command."""

from sv_pipeline.cli import main

if __name__ == "__main__":
    main()
