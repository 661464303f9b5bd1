"""Cores, patches, subdomains, their colours and their matrices."""
