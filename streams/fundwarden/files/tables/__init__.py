"""Reads the tables that custodians and brokers export, and turns them into events."""
