"""The subcommands that solve and inspect problems, one a module."""
