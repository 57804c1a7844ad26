"""The command line: one subcommand a file, and no physics. Private to the package."""
