"""Protocols that signal by tones in the data band. docs/over-the-air.md has their timetables."""
