"""The commands about finite populations: `walk` and `steer`."""
