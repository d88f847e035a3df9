"""A verdict on an ePDG, from the UE in front of it and the core behind it."""
