"""Values as people spell them. Each parser takes one cell's text, or raises `Unreadable`."""
