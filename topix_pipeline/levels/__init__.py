"""From market values to levels: adjustments, base market values and the official close."""
