"""Saturation properties of refrigerants, as the controller and the converters use them."""
