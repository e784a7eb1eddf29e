"""Packets: when they arrive, the queues that hold them, and how long they wait."""
