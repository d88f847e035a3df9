"""What the reference ePDG and the reference TWAN share."""
