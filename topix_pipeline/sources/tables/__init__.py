"""From an opened sheet to checked rows: the header, the body, and the rules across rows."""
