"""The reference ePDG with its SWu side. It signals, and carries no ESP."""
