"""EDINET annual securities reports, in every form that EDINET gives them."""
