"""Embedded servers, for trying the product."""
