"""The reference ePDG: SWu towards the UE, SWm and S2b towards the core."""
