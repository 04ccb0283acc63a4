"""Events → index shares → market value, base market value and levels."""
