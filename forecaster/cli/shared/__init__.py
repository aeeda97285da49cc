"""What the commands have in common: options, logging, signals and the terminal."""
