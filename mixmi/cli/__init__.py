"""The command, its flags and its TOML file."""
