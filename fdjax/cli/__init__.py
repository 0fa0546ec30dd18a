"""The `fdjax` command. Its modules import JAX only inside a command, so that `--help` is instant."""
