"""Keeps the names and stored data of earlier releases working."""
