"""Readers (PHM, Opportunity, users' tables, the simulator) that all give one History."""
