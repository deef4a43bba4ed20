"""The fundwarden command."""
