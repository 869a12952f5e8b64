"""The `sv-pipeline` command."""
