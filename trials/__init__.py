"""Experiments, recordings and fake devices that the tests and the benchmarks share.

A test runs a trial a few times and asserts a limit. A benchmark runs it often and prints a table.
"""
