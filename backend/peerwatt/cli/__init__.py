"""The command line. Modules here import only Typer at the top, so that it starts fast."""
