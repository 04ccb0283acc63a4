"""Which stocks are in an index, and with what cap and transition factors."""
