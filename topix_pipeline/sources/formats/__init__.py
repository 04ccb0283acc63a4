"""The layouts that an input can come in, one module each."""
