"""From those facts to every index's shares and market value."""
