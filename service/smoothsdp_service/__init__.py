"""The HTTP front end, and the command line that starts the service's parts."""
