"""Nodes, links, the association graph, layouts, and their files."""
