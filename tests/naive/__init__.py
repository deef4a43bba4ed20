"""A slow, plain second implementation of the rules, to check the engine against.

It shares no code with fundwarden, and works every figure out from the book each time. It expects
complete reference data and events in their natural order; the example tests cover the rest.
"""
