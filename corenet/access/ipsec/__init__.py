"""What the UE and the ePDG do alike once a tunnel is up: they carry ESP, and rekey."""
