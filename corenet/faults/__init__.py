"""Faults that a tester arranges. They apply where messages are journalled, and no node knows of them."""

from corenet.faults.injector import Fault, Injector, Passage
from corenet.faults.schema import FaultRequest

__all__ = ["Fault", "FaultRequest", "Injector", "Passage"]
