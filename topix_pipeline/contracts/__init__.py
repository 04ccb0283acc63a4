"""One Pandera model a table: the checks, the DDL and the column docs."""
