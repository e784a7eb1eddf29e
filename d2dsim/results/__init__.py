"""The run folder and what is made from it: metrics, tables and plots."""
