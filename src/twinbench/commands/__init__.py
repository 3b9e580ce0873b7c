"""What each command does. The command line imports only the one that is asked for."""
