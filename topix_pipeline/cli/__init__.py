"""The `topix` command. Modules import what they need late, so that it starts fast."""
